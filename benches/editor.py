"""How long after a keystroke the language server's diagnostics come, on files of 5,000 lines.

    python3 benches/editor.py [--lines 5000] [--binary PATH]

Each keystroke is a space in the middle of the file. The peer is `metarete check` on the same file, as a whole process.
"""

import argparse
import json
import pathlib
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from typing import Any

from measuring import binary_of

KEYSTROKES = 40


def rule(number: int) -> str:
    return f"""Rule(Name=r{number},
    Condition($s = Vertex(kind=k{number}, größe=$size), Edge(Name=feeds, $s, $next), Not($next = Vertex(off=true)),
      $n = Count(Vertex(of=$s)), Test($size * $n > {number})),
    Action(Set($next, level{number % 50}=Eval($size + $n)), Print("zu groß", $s)))"""


def rules(lines: int) -> str:
    return "Agent(Name=all,\n  " + ",\n  ".join(map(rule, range(lines // 4))) + ")\n"


def data(lines: int) -> str:
    row = "Metavertex(Name=z{0}, Vertex(Name=s{1}, kind=k{0}, größe={1})) Edge(Name=feeds, vS=s{1}, vE=s{0})\n"
    return "".join(row.format(number % 100, number) for number in range(lines))


def mixed(lines: int) -> str:
    step = 'Scenario(Name="s{0}",\n  Do(Set(s{0}, größe=1)),\n  Advance(1h),\n  Expect(Vertex(Name=s{0}, größe=1)))\n'
    return data(lines * 2 // 5) + rules(lines * 2 // 5) + "".join(map(step.format, range(lines // 20)))


def misspelt(lines: int) -> str:
    return data(1) + rules(lines).replace("kind=", "knid=")


def broken(lines: int) -> str:
    return mixed(lines).replace("Rule(Name=r7,", "Rule(Name=r7, Condition(Vertex(", 1)


class Server:
    def __init__(self, binary: str) -> None:
        self.process = subprocess.Popen([binary, "lsp"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.send({"id": 1, "method": "initialize", "params": {"capabilities": {}}})
        self.receive()
        self.send({"method": "initialized", "params": {}})

    def send(self, message: dict[str, Any]) -> None:
        assert self.process.stdin
        body = json.dumps({"jsonrpc": "2.0", **message}).encode()
        self.process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self.process.stdin.flush()

    def receive(self) -> dict[str, Any]:
        assert self.process.stdout
        length = int(self.process.stdout.readline().split()[1])
        self.process.stdout.readline()
        return dict(json.loads(self.process.stdout.read(length)))

    def diagnose(self, method: str, parameters: dict[str, Any]) -> float:
        """The seconds from a notification to the diagnostics that it leads to."""
        began = time.perf_counter()
        self.send({"method": f"textDocument/{method}", "params": parameters})
        assert self.receive()["params"]["version"] == parameters["textDocument"]["version"]
        return time.perf_counter() - began


def measure(binary: str, path: pathlib.Path) -> str:
    server, text = Server(binary), path.read_text()
    document = {"uri": path.as_uri(), "languageId": "metarete", "version": 0, "text": text}
    first = server.diagnose("didOpen", {"textDocument": document})
    middle = {"line": text.count("\n") // 2, "character": 0}
    changes = [{"range": {"start": middle, "end": middle}, "text": " "}]
    typed, checked = [], []
    for version in range(1, KEYSTROKES + 1):
        parameters = {"textDocument": {"uri": path.as_uri(), "version": version}, "contentChanges": changes}
        typed.append(server.diagnose("didChange", parameters))
        began = time.perf_counter()
        subprocess.run([binary, "check", path], capture_output=True)
        checked.append(time.perf_counter() - began)
    server.process.kill()
    server.process.wait()
    median = statistics.median(typed)
    times = f"on opening {1000 * first:.0f} ms, median {1000 * median:.0f} ms, at most {1000 * max(typed):.0f} ms"
    return f"{times}, {median / statistics.median(checked):.2f} times the time of `check`"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=5000)
    parser.add_argument("--binary")
    options = parser.parse_args()
    binary = binary_of(options.binary)
    makers: list[Callable[[int], str]] = [rules, data, mixed, misspelt, broken]
    for make in makers:
        with tempfile.TemporaryDirectory() as folder:
            path = pathlib.Path(folder, "file.mg")
            path.write_text(make(options.lines))
            print(f"{make.__name__:8} {measure(binary, path)}")


if __name__ == "__main__":
    main()
