"""The language server, through the client of pytest-lsp and through Neovim: `pytest tests/language_server.py`."""

import asyncio
import json
import os
import pathlib
import shutil
import subprocess

import pytest
import pytest_lsp
import tomllib
from lsprotocol import types
from pygls.exceptions import JsonRpcException

ROOT = pathlib.Path(__file__).resolve().parent.parent
BINARY = ROOT / "target/debug/metarete"
# Each of these counts differently in bytes, in characters and in UTF-16.
RULES = """/* 🔥 */ Agent(Name=сторож, Use(hilfe),
  Rule(Name=жар,
    Condition($печь = Vertex(tag="🔥🔥", größe=$𝓰), Not(Vertex(Name=$x, above=$𝓰)), Not(Edge($x, $печь))),
    Action(Print("🔥", $печь, Eval(doppelt($𝓰)), 炉))))
"""
FILES = {
    "main.mg": 'Import("données [1].csv")\nImport("hilfe.mg")\nImport("règles.mg")\n',
    "données [1].csv": "name,größe,tag,above\nofen,3,🔥🔥,1\n炉,4,kalt,2\n",
    "hilfe.mg": "Agent(Name=hilfe, Script(`// 🔥\n fn doppelt(x) { 2 * x }`))\n",
    "règles.mg": RULES,
}
pytestmark = pytest.mark.asyncio


def position(text, before):
    """The place right after the first `before`."""
    lines = text[: text.index(before) + len(before)].split("\n")
    return types.Position(len(lines) - 1, len(lines[-1].encode("utf-16-le")) // 2)


def offset(text, place):
    lines = text.split("\n")
    own = lines[place.line].encode("utf-16-le")[: 2 * place.character].decode("utf-16-le")
    return sum(len(line) + 1 for line in lines[: place.line]) + len(own)


def cut(text, span):
    return text[offset(text, span.start) : offset(text, span.end)]


def edited(text, edits):
    for edit in sorted(edits, key=lambda edit: edit.range.start, reverse=True):
        text = text[: offset(text, edit.range.start)] + edit.new_text + text[offset(text, edit.range.end) :]
    return text


@pytest.fixture
def folder(tmp_path):
    place = tmp_path / "проект 1"
    place.mkdir()
    for name, text in FILES.items():
        (place / name).write_text(text)
    return place


def make_client():
    """It keeps all diagnostics in a queue, so that none is missed that comes right after another."""
    client = pytest_lsp.LanguageClient()
    client.told = asyncio.Queue()
    client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: client.told.put_nowait(params))
    return client


@pytest_lsp.fixture(config=pytest_lsp.ClientServerConfig([str(BINARY), "lsp"], client_factory=make_client))
async def client(lsp_client: pytest_lsp.LanguageClient, folder):
    capabilities = pytest_lsp.client_capabilities("visual-studio-code")
    folders = [types.WorkspaceFolder(folder.as_uri(), "project")]
    lsp_client.greeting = await lsp_client.initialize_session(
        types.InitializeParams(capabilities, workspace_folders=folders)
    )
    yield
    await lsp_client.shutdown_session()


class Buffer:
    def __init__(self, client, uri, text):
        self.client, self.uri, self.text, self.version = client, uri, text, 1
        self.id = types.TextDocumentIdentifier(uri)
        client.text_document_did_open(types.DidOpenTextDocumentParams(types.TextDocumentItem(uri, "metarete", 1, text)))

    def replace(self, old, new):
        """Sends only the change, as editors do."""
        end = position(self.text, old)
        start = position(self.text, self.text[: self.text.index(old)])
        self.text, self.version = self.text.replace(old, new, 1), self.version + 1
        change = types.TextDocumentContentChangePartial(types.Range(start, end), new)
        document = types.VersionedTextDocumentIdentifier(self.version, self.uri)
        self.client.text_document_did_change(types.DidChangeTextDocumentParams(document, [change]))

    async def diagnostics(self):
        """The next ones of this version, each as the text that it marks and the first line of its message."""
        while True:
            told = await asyncio.wait_for(self.client.told.get(), 60)
            if (told.uri, told.version) == (self.uri, self.version):
                return [(cut(self.text, own.range), own.message.split("\n")[0]) for own in told.diagnostics]

    def at(self, before):
        return {"text_document": self.id, "position": position(self.text, before)}

    async def offers(self, before):
        found = await self.client.text_document_completion_async(types.CompletionParams(**self.at(before)))
        return {item.label: item.text_edit for item in found.items} if found else {}

    async def hover(self, before):
        return (await self.client.text_document_hover_async(types.HoverParams(**self.at(before)))).contents.value

    async def definitions(self, before):
        return await self.client.text_document_definition_async(types.DefinitionParams(**self.at(before)))

    async def renamed(self, before, name):
        edit = await self.client.text_document_rename_async(types.RenameParams(**self.at(before), new_name=name))
        return edited(self.text, edit.changes[self.uri])


@pytest.fixture
def rules(client, folder):
    return Buffer(client, (folder / "règles.mg").as_uri(), RULES)


async def test_diagnostics_follow_the_typing_and_know_what_the_importer_brings(rules):
    rules.replace("Not(Edge($x, $печь))", "Not(Edge(_, $печь))")
    rules.replace("Name=$x, ", "")
    assert await rules.diagnostics() == []
    rules.replace("doppelt($𝓰)", "doppelt($нет)")
    [(marked, message)] = await rules.diagnostics()
    assert marked == "$нет" and "$нет" in message
    rules.replace("$нет", "$𝓰")
    rules.replace("größe", "größte")
    [(marked, message)] = await rules.diagnostics()
    assert marked == "größte" and "größte" in message


async def test_an_unsaved_error_shows_at_the_import_and_nothing_runs(client, folder):
    endless = "Vertex(n=0) Agent(Name=a, Rule(Condition(Vertex(n=$n)), Action(Derive(Vertex(n=Eval($n + 1))))))"
    text = f'Import("hilfe.mg") {endless} Do(Set(nobody, x=1)) Scenario(Expect(Test($y)))'
    main = Buffer(client, (folder / "new.mg").as_uri(), text)
    assert [marked for marked, _ in await main.diagnostics()] == ["$y"]
    Buffer(client, (folder / "hilfe.mg").as_uri(), "\nAgnet(Name=hilfe)")
    assert await main.diagnostics() == [('"hilfe.mg"', "in hilfe.mg, line 2: unknown head `Agnet`")]
    main.replace("hilfe.mg", "absent.mg")
    [(marked, message)] = await main.diagnostics()
    assert marked == 'Import("absent.mg")' and "absent.mg" in message


async def test_an_importer_counts_however_it_spells_the_head(client, folder):
    (folder / "main.mg").write_text(FILES["main.mg"].replace("Import", "iMPORT"))
    rules = Buffer(client, (folder / "règles.mg").as_uri(), RULES)
    [helper] = await rules.definitions("Eval(dop")
    assert helper.uri == (folder / "hilfe.mg").as_uri()


async def test_a_part_says_when_its_program_cannot_be_read(client, folder, rules):
    await rules.diagnostics()
    Buffer(client, (folder / "main.mg").as_uri(), FILES["main.mg"] + 'Import("gone.csv")')
    [(_, message)] = await rules.diagnostics()
    assert message.startswith("only the syntax is checked") and "gone.csv" in message


async def test_links_and_a_first_save(client, folder, tmp_path):
    (tmp_path / "link").symlink_to(folder)
    new = Buffer(client, (tmp_path / "link/new.mg").as_uri(), 'Import("hilfe.mg") Vertex()')
    assert await new.diagnostics() == []
    (folder / "new.mg").write_text(new.text)
    assert "A node" in await new.hover("Vert")
    # The imports of a link are beside the link.
    (tmp_path / "hilfe.mg").write_text("Oops()")
    (tmp_path / "other.mg").symlink_to(folder / "new.mg")
    other = Buffer(client, (tmp_path / "other.mg").as_uri(), new.text)
    client.text_document_did_close(types.DidCloseTextDocumentParams(new.id))
    assert "A node" in await other.hover("Vert")
    while not (found := await other.diagnostics()):
        pass
    assert "Oops" in found[0][1]


async def test_completion_in_half_written_text(rules):
    await rules.diagnostics()
    rules.replace("  Rule(Name=жар", "  Rule(Name=neu, Condition($ü = Vertex(grö\n  Rule(Name=жар")
    offers = await rules.offers("Vertex(grö")
    assert edited(rules.text, [offers["größe"]]) == rules.text.replace("(grö\n", "(größe=\n")
    for typed, wanted, unwanted in [
        ("tag=", {"kalt", '"🔥🔥"', "Default", "ofen"}, {"größe", "Rule"}),
        ("tag=$t), ", {"Not", "Test", "Edge"}, {"Set", "größe"}),
        ("tag=$t),\n    No", {"Not"}, {"OnError"}),
        ("tag=$t), $n = ", {"Count", "Vertex"}, {"Not"}),
        ("tag=$t), Test(", {"doppelt", "starts_with", "$t"}, {"Vertex"}),
        ("tag=$t)), Action(", {"Set", "Derive"}, {"Not"}),
        ("tag=$t)), Action(Set(", {"炉", "$ü", "tag"}, {"Rule"}),
        ("tag=$t), Not(Vertex(a=$own))), Action(Print($", {"$ü", "$t"}, {"$own", "$печь", "$"}),
        ("tag=$t)), Mode=", {"open"}, {"ofen"}),
    ]:
        rules.replace("Vertex(grö\n", f"Vertex({typed}\n")
        offers = set(await rules.offers(f"$ü = Vertex({typed}"))
        assert wanted <= offers and not unwanted & offers, typed
        rules.replace(f"Vertex({typed}\n", "Vertex(grö\n")
    assert await rules.offers("/* 🔥") == {}


async def test_hover_definitions_and_references_across_files(rules, folder):
    await rules.diagnostics()
    assert "no match" in await rules.hover("), No")
    assert "fn doppelt(x)" in await rules.hover("Eval(dopp")
    assert "größe=4" in await rules.hover(", 炉")
    [function] = await rules.definitions("Eval(dopp")
    assert (function.uri, cut(FILES["hilfe.mg"], function.range)) == ((folder / "hilfe.mg").as_uri(), "doppelt")
    [row] = await rules.definitions(", 炉")
    assert (row.uri, row.range.start.line) == ((folder / "données [1].csv").as_uri(), 2)
    [binder] = await rules.definitions("doppelt($")
    assert binder.range.end == position(RULES, "größe=$𝓰")
    everywhere = types.ReferenceContext(include_declaration=True)
    places = await rules.client.text_document_references_async(types.ReferenceParams(everywhere, **rules.at("Use(hi")))
    assert [place.uri.rsplit("/")[-1] for place in places] == ["r%C3%A8gles.mg", "hilfe.mg"]


async def test_renaming_keeps_to_one_variable(rules):
    assert await rules.renamed("above=$", "$höhe") == RULES.replace("$𝓰", "$höhe")
    assert await rules.renamed("Edge($", "y") == RULES.replace("Edge($x", "Edge($y")
    for before, name, cause in [("above=$", "печь", "in use"), ("above=$", "a b", "letters"), ("Use(hi", "a", "only")]:
        with pytest.raises(JsonRpcException, match=cause):
            await rules.renamed(before, name)


async def test_outline_formatting_and_colours(client):
    data = 'Metavertex(Name=é,Vertex(name="🔥"))\n'
    agent = "Agent(Name=a,Rules(\n  Rule(Name=r,Condition(Test(7%2>0 // 🔥\n  Rule(Name=s)))"
    buffer = Buffer(client, "untitled:Untitled-1", data + agent)
    symbols = await client.text_document_document_symbol_async(types.DocumentSymbolParams(buffer.id))
    assert [(own.name, [inner.name for inner in own.children]) for own in symbols] == [("é", ["🔥"]), ("a", ["r", "s"])]
    numbers = (await client.text_document_semantic_tokens_full_async(types.SemanticTokensParams(buffer.id))).data
    legend = client.greeting.capabilities.semantic_tokens_provider.legend.token_types
    colours, line, start = {}, 0, 0
    for down, across, length, kind, _ in zip(*[iter(numbers)] * 5, strict=True):
        line, start = line + down, across + (0 if down else start)
        colours[cut(buffer.text, types.Range(types.Position(line, start), types.Position(line, start + length)))] = kind
    wanted = {"Vertex": "type", "name": "macro", '"🔥"': "string", "2": "number", "// 🔥": "comment", "s": "enumMember"}
    assert {word: legend[colours[word]] for word in wanted} == wanted
    formatting = types.DocumentFormattingParams(buffer.id, types.FormattingOptions(2, True))
    assert await client.text_document_formatting_async(formatting) is None
    buffer.replace("0 // 🔥\n", "0))), // 🔥\n")
    command = subprocess.run([BINARY, "fmt", "-"], input=buffer.text, text=True, capture_output=True, check=True)
    assert edited(buffer.text, await client.text_document_formatting_async(formatting)) == command.stdout != buffer.text


@pytest.mark.skipif(not shutil.which("nvim"), reason="Neovim is not installed")
async def test_the_lines_for_neovim(folder):
    (folder / "règles.mg").write_text(RULES.replace('"🔥", $печь', '"🔥", $нет'))
    (folder / "drive.lua").write_text("""
      vim.cmd.edit("règles.mg")
      local errors = { severity = vim.diagnostic.severity.ERROR }
      assert(vim.wait(30000, function() return #vim.diagnostic.get(0, errors) > 0 end))
      local found = vim.diagnostic.get(0, errors)[1]
      io.write(vim.json.encode(vim.api.nvim_buf_get_text(0, found.lnum, found.col, found.end_lnum, found.end_col, {})))
    """)
    command = ["nvim", "--headless", "-u", ROOT / "editors/neovim.lua", "-i", "NONE", "-n", "-l", "drive.lua"]
    environment = {**os.environ, "PATH": f"{BINARY.parent}:{os.environ['PATH']}", "XDG_STATE_HOME": str(folder)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=60)
    assert json.loads(done.stdout or "null") == ["$нет"], done.stderr


async def test_the_lines_for_helix_name_the_server():
    settings = tomllib.loads((ROOT / "editors/helix.toml").read_text())
    [name] = settings["language"][0]["language-servers"]
    server = settings["language-server"][name]
    command = [BINARY.parent / server["command"], *server["args"], "--help"]
    assert "language server" in subprocess.run(command, text=True, capture_output=True, check=True).stdout
