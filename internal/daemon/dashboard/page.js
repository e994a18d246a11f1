"use strict";
// Everything from a node reaches the page as a text node, never as markup.

const token = new URLSearchParams(location.search).get("token") ?? "";
const $ = (id) => document.getElementById(id);

const symbols = {
  s: ["sampled", "#1f9d57"],
  r: ["received", "#2b7de0"],
  p: ["peeled", "#a463e6"],
  e: ["encoded from the block", "#9db8d9"],
  m: ["missing", "#e5484d"],
  ".": ["not asked for", "#8882"],
};

const reasons = {
  "incorrect-coding": "The producer coded the block wrongly, so nobody could rebuild it from samples.",
  "bad-code": "The code has a weak spot, and a full node reports that just those symbols are hidden. The block stays rejected until they appear.",
  fraud: "The block breaks one of Bitcoin's rules.",
};

let chosen = {}; // the node and block that the user picked
let focus = "";
const drawn = new Map();

function el(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// show redraws a part only when its data has changed, so clicks and selections survive.
function show(id, data, render) {
  const key = JSON.stringify(data);
  if (drawn.get(id) !== key) {
    drawn.set(id, key);
    $(id).replaceChildren(...render());
  }
}

const row = (tag, cells) => el("tr", {}, ...cells.map((cell) => el(tag, {}, cell)));

function size(bytes) {
  if (bytes >= 1e6) return (bytes / 1e6).toFixed(2) + " MB";
  return bytes >= 1e3 ? (bytes / 1e3).toFixed(1) + " kB" : bytes + " B";
}

async function call(path, method = "GET") {
  const reply = await fetch(location.origin + "/api/" + path, { method, headers: { "X-Token": token } });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

function showDrills({ drills, busy, story }) {
  $("drills").hidden = !drills && !story;
  show("buttons", [drills, busy], () => (drills ?? []).map((mode) => el("button", {
    id: "drill-" + mode, disabled: !!busy, ariaPressed: busy === mode,
    onclick: () => call("drill/" + mode, "POST").catch((error) => alert(error.message)),
  }, mode)));
  show("story", story, () => (story ?? []).map((line) => el("p", {}, line)));
}

// label sharpens "available" on a light node.
function label(b) {
  if (b?.status !== "available") return b?.status;
  if (b.disputed_by?.length) return "disputed";
  return b.final ? "final" : b.status;
}

function showChain(nodes, blocks, node, block) {
  const verdicts = (b) => nodes.map((n) => label(n.blocks.find((own) => own.hash === b.hash)));
  show("chain", [blocks.map((b) => [b.hash, b.on_chain, verdicts(b)]), node.name, block?.hash], () => [
    row("th", ["Height", "Hash", "Payload", ...nodes.map((n) => n.name)]),
    ...blocks.map((b) => row("td", [
      b.on_chain ? b.height : el("span", { className: "quiet", title: "not in the accepted chain" }, b.height + "*"),
      el("code", { title: b.hash }, b.hash.slice(-8)),
      size(b.payload),
      ...verdicts(b).map((status, i) => !status ? "" : el("button", {
        className: status, ariaPressed: nodes[i] === node && b === block,
        onclick: () => { chosen = { node: nodes[i].name, block: b.hash }; },
      }, status)),
    ])),
  ]);
}

function showPeers(node) {
  $("peers-title").textContent = "Peers of " + node.name;
  $("privacy").textContent = "Privacy, " + node.privacy;
  show("peers", node.peer_list, () => [
    row("th", ["Role", "Direction", "Claims up to", "Witness", "Address"]),
    ...node.peer_list.map((p) => row("td", [
      p.role, p.inbound ? "inbound" : "outbound", p.synced_blocks < 0 ? "" : p.synced_blocks, p.witness ?? "",
      el("code", { title: p.addr }, p.addr.replace(/p2p\/.*(.{6})$/, "p2p/…$1")),
    ])),
  ]);
}

function showTraffic(node) {
  const traffic = Object.entries(node.traffic ?? {}).filter(([, bytes]) => bytes).sort((a, b) => b[1] - a[1]);
  const max = traffic.reduce((sum, [, bytes]) => sum + bytes, 0);
  $("traffic-title").textContent = `Traffic of ${node.name}: ${size(max)}`;
  show("traffic", traffic, () => traffic.map(([name, value]) => el("label", {}, `${name}: ${size(value)}`, el("meter", { max, value }))));
}

function finality(d) {
  if (d.disputed_by.length) {
    return `But ${d.disputed_by.map((id) => "peer …" + id.slice(-6)).join(" and ")} cannot get it, or a block below it. The node fetches that block whole and hands it over, or else takes it back to pending.`;
  }
  return d.final ? "Its challenge window has passed, and the dialled full peers have said since that they hold it."
    : "It is final once its challenge window has passed, and the dialled full peers say that they hold it.";
}

function explain(d) {
  const light = d.samples !== undefined;
  switch (d.status) {
    case "available":
      if (!light) return "This node holds the whole block, has checked it, and serves its samples.";
      if (d.method === "empty") return "Its payload is empty, so there is nothing to withhold. " + finality(d);
      if (d.method === "witnesses") return "It is deep in a chain that all the node's witnesses hold, so it was not sampled. " + finality(d);
      if (d.method === "download") return "Its payload is cheaper than its samples, so the node has had it whole. " + finality(d);
      return (d.samples ? `All ${d.samples} samples verified. An undecodable block would have been caught with a probability of ${(100 * d.confidence).toFixed(1)}%. `
        : "It was accepted on trust, without samples. ") + finality(d);
    case "pending":
      return d.cause ? d.cause[0].toUpperCase() + d.cause.slice(1) + "." : "Some of its data, or of a block below it, cannot be had. The node keeps asking, and does not accept it meanwhile.";
    case "rejected":
      return `${d.fault_block === d.hash ? "" : "It builds on a rejected block. "}${reasons[d.reason]} A proof of ${size(d.proof_bytes)} shows this: ${d.finding}.`;
  }
  return light ? "The node is asking for its samples." : "The node is fetching the block.";
}

// drawLayer fills columns of eight cells from the left, so the data symbols come first.
function drawLayer(layer, share) {
  const canvas = el("canvas", { width: 1024, height: 64 });
  canvas.style.width = 100 * share + "%";
  canvas.style.height = "32px";
  const pen = canvas.getContext("2d"), width = canvas.width / (layer.cells.length / 8);
  [...layer.cells].forEach((cell, i) => {
    pen.fillStyle = symbols[cell][1];
    pen.fillRect(Math.floor(i / 8) * width, (i % 8) * 8, width - 1 / share, 7);
  });
  return canvas;
}

function showDetail(node, d, blockSize) {
  $("detail-title").textContent = `Block ${d.height} on ${node.name}`;
  show("verdict", d, () => [el("strong", { className: label(d) }, label(d) + (d.reason ? `, ${d.reason}. ` : ". ")), explain(d)]);
  const layers = d.layers ?? [];
  show("tree", layers, () => layers.flatMap((layer, i) => [
    drawLayer(layer, 1 - 0.7 * i / Math.max(3, layers.length - 1)),
    el("p", { className: "quiet" }, `${i ? "Layer " + i : "Base layer"}: ${layer.symbols.toLocaleString("en")} symbols`),
  ]).reverse());
  show("legend", layers, () => Object.entries(symbols)
    .filter(([cell]) => layers.some((layer) => layer.cells.includes(cell)))
    .map(([, [name, color]]) => {
      const swatch = el("i", {});
      swatch.style.background = color;
      return el("span", {}, swatch, name);
    }));
  const costs = [["The block", blockSize], ["Its payload", d.payload], ["Samples", d.sample_bytes],
    ["Sampling on the wire, with handshakes and retries", d.wire_bytes]].filter(([, bytes]) => bytes);
  const max = Math.max(...costs.map(([, bytes]) => bytes));
  show("cost", costs, () => costs.map(([name, value]) => el("label", {}, `${name}: ${size(value)}`, el("meter", { max, value }))));
}

let busy = true;

async function refresh() {
  const overview = await call("overview"), { nodes } = overview;
  if (overview.focus !== focus) chosen.block = focus = overview.focus;
  const all = new Map(nodes.flatMap((n) => n.blocks).reverse().map((b) => [b.hash, b]));
  const blocks = [...all.values()].sort((a, b) => b.height - a.height || a.hash.localeCompare(b.hash)).slice(0, 14);
  const node = nodes.find((n) => n.name === chosen.node) ?? nodes.at(-1);
  const block = all.get(chosen.block) ?? all.get(node.blocks[0]?.hash);

  const behind = node.catching_up;
  busy = behind || node.rescan || blocks.some((b) => b.status === "sampling");
  $("summary").textContent = `${node.network} · ${nodes.length > 1 ? nodes.length + " nodes" : node.role + " node"} · height ${node.height}` +
    (behind ? ` of ${behind.target}` : "") + (behind?.seconds_remaining ? `, about ${Math.ceil(behind.seconds_remaining)} s to go` : "") +
    (node.rescan ? ` · scanning for a wallet, at ${node.rescan.height} of ${node.rescan.target}` : "");
  $("alerts").textContent = node.warnings.map((warning) => `${node.name}: ${warning}`).join("\n");
  showDrills(overview);
  showChain(nodes, blocks, node, block);
  showPeers(node);
  showTraffic(node);
  if (node.blocks.some((b) => b.hash === block?.hash)) {
    const detail = (n) => call(`detail/${encodeURIComponent(n.name)}/${block.hash}`);
    const own = await detail(node), first = nodes[0] === node ? own : await detail(nodes[0]).catch(() => own);
    showDetail(node, own, first.size);
  }
}

// A single node's events say when to look again. Counters, and a block that is still being
// sampled, change without one. So does a devnet, which has no stream.
const stream = new EventSource("/events" + location.search);
let news = false, wake = () => {};
for (const kind of ["verdict", "tip", "rollback", "dispute", "settled", "final"]) {
  stream.addEventListener(kind, () => { news = true; wake(); });
}

(async () => {
  for (;;) {
    news = false;
    await refresh().catch((error) => { $("alerts").textContent = "No answer from the node: " + error.message; });
    await new Promise((resolve) => setTimeout(resolve, 100));
    const quiet = stream.readyState === EventSource.OPEN && !busy;
    if (!news) await new Promise((resolve) => setTimeout(wake = resolve, quiet ? 3000 : 300));
  }
})();
