// The inspector. Users' text reaches the page only as text nodes, and the daemon only as JSON parameters.

/** @typedef {string | number | {id: number}} Name */
/** @typedef {{name: string, firings: number, derives: boolean, constraint: boolean}} Rule */
/** @typedef {{name: Name, state: string, version: number, function: boolean, fault: ?{rendered: string}, rules: Rule[]}} Agent */

const MAX_EVENTS = 200;
const MAX_ROWS = 200;
const view = {
  focus: /** @type {?Name} */ (null),
  /** Whether each container is open, by the JSON of its name. @type {Map<string, boolean>} */
  opened: new Map(),
  selected: "",
  token: sessionStorage.getItem("token") ?? "",
};

/** @param {string} id */
const part = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/** @param {string} tag @param {...(Node | string)} children */
function make(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

/** @param {unknown} value @returns {string} */
const shown = (value) => (typeof value === "string" ? value : JSON.stringify(value).replace(/^\{"id":(\d+)\}$/, "#$1"));

/** Keeps the digits of integers that a double would round. @param {string} text */
function parse(text) {
  const raw = /** @type {{rawJSON?: (text: string) => unknown}} */ (JSON).rawJSON;
  /** @param {string} _key @param {unknown} value @param {{source: string}} [context] */
  const exact = (_key, value, context) =>
    raw && context && Number.isInteger(value) && !Number.isSafeInteger(value) ? raw(context.source) : value;
  return JSON.parse(text, exact);
}

/** @param {string} path @param {unknown} [body] */
async function send(path, body) {
  const headers = { authorization: `Bearer ${view.token}`, "content-type": "application/json" };
  const response = await fetch(`v1/${path}`, body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers });
  if (response.ok) return response;
  const failure = await response.json();
  const all = failure.diagnostics.map((/** @type {{rendered: string}} */ found) => found.rendered).join("\n\n");
  throw new Error(all || failure.error, { cause: response.status });
}

/** @param {string} path @param {unknown} [body] */
const ask = async (path, body) => parse(await (await send(path, body)).text());

/** @param {string} kind @param {Name} name */
const route = (kind, name) => `${kind}/${encodeURIComponent(shown(name))}`;

/** @param {string} text */
const errorText = (text) => Object.assign(make("pre", text), { className: "error" });

/** Shows what some work gives, or why it failed. @param {() => Promise<Node | string | void>} work */
async function attempt(work) {
  const result = await work().catch((/** @type {Error} */ error) => errorText(error.message));
  if (result === undefined) return;
  part("result").replaceChildren(typeof result === "string" ? make("pre", result) : result);
  part("result").scrollIntoView({ block: "nearest" });
}

/** @param {string} label @param {string} about @param {() => Promise<Node | string | void>} work */
function button(label, about, work) {
  const node = make("button", label);
  node.ariaLabel = `${label} ${about}`;
  node.addEventListener("click", () => attempt(work));
  return node;
}

/** @param {(Node | string)[][]} rows */
const table = (rows) => make("table", ...rows.map((cells) => make("tr", ...cells.map((cell) => make("td", cell)))));

/** Replaces a part of the page, and leaves the keyboard where it was. @param {string} id @param {Element[]} children */
function replace(id, children) {
  const label = part(id).contains(document.activeElement) ? document.activeElement?.ariaLabel : undefined;
  part(id).replaceChildren(...children);
  const again = [...part(id).querySelectorAll("[aria-label]")].find((node) => node.ariaLabel === label);
  /** @type {HTMLElement | undefined} */ (again)?.focus();
}

/** @param {string} path @param {unknown} body */
async function write(path, body) {
  const answer = await ask(path, body);
  const findings = [...answer.warnings, ...answer.faults].map((found) => found.rendered);
  refresh();
  return ["done", ...answer.printed, ...findings].join("\n");
}

/** @param {string} path @param {string} text @param {Record<string, unknown>} parameters */
const explain = async (path, text, parameters = {}) => (await ask(path, { text, parameters })).rendered;

/** @param {?Name} name */
async function focusOn(name) {
  view.focus = name;
  await draw();
}

async function showSelection() {
  const box = [...part("picture").querySelectorAll(".box")].find((node) => node.getAttribute("data-element") === view.selected);
  part("picture").querySelectorAll(".box").forEach((node) => node.classList.toggle("selected", node.getAttribute("data-element") === view.selected));
  if (!box || part("network").checked) return replace("selection", []);
  const name = parse(view.selected);
  const { rows } = await ask("query", { text: "$e = Element(Attribute($key, $value))", parameters: { e: name } });
  const isOpen = box.getAttribute("data-shown") !== "0";
  /** @param {string} label @param {boolean} opens */
  const toggle = (label, opens) => button(label, "the selection", async () => (view.opened.set(view.selected, opens), draw()));
  /** @param {{key: string, value: unknown}} row */
  const line = ({ key, value }) => [key, shown(value), button("why", key, () => explain("why", "$e = Element(Attribute($k, _))", { e: name, k: key }))];
  replace("selection", [
    make("h2", shown(name)),
    button("focus", "on the selection", () => focusOn(name)),
    button("why", "it exists", () => explain("why", "$e = Element()", { e: name })),
    ...(isOpen ? [toggle("collapse", false)] : []),
    ...(box.getAttribute("data-hidden") === "0" ? [] : [toggle("expand", true)]),
    ...(name.id ? [] : [button("save", "the selection", () => write(`${route("elements", name)}/save`, {}))]),
    table(rows.slice(0, MAX_ROWS).map(line)),
  ]);
}

async function draw() {
  /** @param {boolean} wanted */
  const names = (wanted) => [...view.opened].filter(([, isOpen]) => isOpen === wanted).map(([name]) => parse(name));
  const wanted = part("network").checked ? { network: true } : { focus: view.focus, expand: names(true), collapse: names(false) };
  const text = await (await send("picture", wanted).catch(() => ((view.focus = null), send("picture", {})))).text();
  const picture = new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
  for (const box of picture.querySelectorAll("[data-element]")) {
    const element = box.getAttribute("data-element") ?? "";
    const select = () => attempt(() => ((view.selected = element), showSelection()));
    Object.entries({ tabindex: "0", role: "button", "aria-label": shown(parse(element)) }).forEach(([key, value]) => box.setAttribute(key, value));
    box.addEventListener("click", select);
    box.addEventListener("keydown", (event) => ["Enter", " "].includes(/** @type {KeyboardEvent} */ (event).key) && select());
  }
  replace("picture", [picture]);
  await showSelection();
}

/** @param {Agent} agent */
async function definition(agent) {
  const { versions } = await ask(route("agents", agent.name));
  /** @param {{number: number, text: string}} version */
  const entry = ({ number, text }) => {
    const restore = button("restore", `version ${number}`, () => write(`${route("agents", agent.name)}/rollback`, { version: number }));
    const details = make("details", make("summary", `version ${number}`), make("pre", text), number === agent.version ? "" : restore);
    return Object.assign(details, { open: number === agent.version });
  };
  return make("div", ...versions.map(entry).reverse());
}

/** @param {Agent} agent */
function card(agent) {
  const name = shown(agent.name);
  /** @param {string} verb */
  const move = (verb, kind = "agents") => button(verb, name, () => write(`${route(kind, agent.name)}/${verb}`, {}));
  /** @param {Rule} rule */
  const line = (rule) => [rule.name, rule.constraint ? "refuses" : rule.derives ? "derives" : `fired ${rule.firings}`, button("why not", `${name}/${rule.name}`, () => explain("why-not", `${name}/${rule.name}`))];
  const moves = agent.state === "A" ? [move("stop"), ...(agent.function ? [move("call")] : [])] : [move("start"), move("save", "elements")];
  const state = agent.state === "A" ? "active" : agent.fault ? "faulted" : "stopped";
  const looks = [button("definition", `of ${name}`, () => definition(agent)), button("draw", name, () => focusOn(agent.name))];
  const fault = agent.fault ? errorText(agent.fault.rendered) : "";
  return make("article", make("b", name), ` ${state}, version ${agent.version} `, ...moves, ...looks, fault, table(agent.rules.slice(0, MAX_ROWS).map(line)));
}

async function search() {
  const text = "State($name, $state), Test(contains(to_lower(to_string($name)), to_lower($needle)))";
  const { rows } = await ask("query", { text, parameters: { needle: part("needle").value } });
  /** @param {{name: Name, state: string}} row */
  const hit = ({ name, state }) =>
    state === "S"
      ? button(`load ${shown(name)}`, "from storage", async () => (await write(`${route("elements", name)}/load`, {}), search()))
      : button(shown(name), "to focus", () => ((view.selected = JSON.stringify(name)), focusOn(name)));
  replace("found", [...rows.slice(0, 30).map(hit), make("span", `${rows.length} found`)]);
}

async function query() {
  const { rows } = await ask("query", { text: part("text").value });
  const body = rows.slice(0, MAX_ROWS).map((/** @type {object} */ row) => Object.values(row).map(shown));
  return make("div", table([Object.keys(rows[0] ?? {}).map((name) => `$${name}`), ...body]), `${rows.length} found`);
}

let [isStale, isRefreshing] = [false, false];

/** At most one at a time, and with a rest that grows with what it costs the daemon. */
async function refresh() {
  isStale = true;
  if (isRefreshing) return;
  for (isRefreshing = true; isStale; ) {
    const began = performance.now();
    isStale = false;
    await attempt(async () => (replace("agents", (await ask("agents")).agents.map(card)), draw()));
    await new Promise((resume) => setTimeout(resume, 200 + 4 * (performance.now() - began)));
  }
  isRefreshing = false;
}

/** @param {string} block */
function eventLine(block) {
  const [, kind, json] = /^event: (.*)\ndata: ([^\n]*)/m.exec(block) ?? [];
  if (!kind || kind === "commit") return [];
  const data = parse(json);
  const words = kind === "fired" ? [`${shown(data.agent)}/${data.rule}`] : kind === "fault" ? [data.agent, data.message] : Object.values(data);
  return [make("li", make("b", kind), ` ${words.map(shown).join(" ")}`)];
}

/** EventSource cannot send the token, so the stream is read by hand. */
async function listen() {
  const reader = (await send("events")).body?.pipeThrough(new TextDecoderStream()).getReader();
  sessionStorage.setItem("token", view.token);
  [part("login").hidden, part("main").hidden, part("status").textContent] = [true, false, "live"];
  for (let rest = "", chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
    const blocks = (rest + chunk.value).split("\n\n");
    rest = blocks.pop() ?? "";
    part("events").prepend(...blocks.slice(-MAX_EVENTS).flatMap(eventLine).reverse());
    [...part("events").children].slice(MAX_EVENTS).forEach((line) => line.remove());
    refresh();
  }
}

async function connect() {
  const failure = await listen().catch((/** @type {Error} */ error) => error);
  if (failure?.cause === 401 || part("main").hidden) {
    [part("login").hidden, part("main").hidden, part("status").textContent] = [false, true, failure?.cause === 401 ? "that is not the token" : "cannot connect"];
  } else {
    part("status").textContent = "reconnecting";
    setTimeout(connect, 1000);
  }
}

/** @param {string} id @param {string} kind @param {() => Promise<Node | string | void>} work */
const on = (id, kind, work) => part(id).addEventListener(kind, (event) => (event.preventDefault(), attempt(work)));

on("login", "submit", () => ((view.token = part("token").value.trim()), connect()));
on("search", "submit", search);
on("all", "click", () => (view.opened.clear(), replace("found", []), focusOn(null)));
on("network", "change", draw);
on("fit", "change", async () => void part("picture").classList.toggle("fit", part("fit").checked));
on("query", "click", query);
on("apply", "click", () => write("apply", { text: part("text").value }));
on("why", "click", () => explain("why", part("text").value));
part("text").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) part(event.shiftKey ? "apply" : "query").click();
});
if (view.token) connect();
