// The `minizinc` command line on top of the npm package's WebAssembly build.
//
// The package ships a script for a browser worker. It runs unchanged in a Node.js thread, and this
// thread feeds it files, prints its messages and keeps the time limit, which the build ignores.
"use strict";
const fs = require("node:fs");
const path = require("node:path");
const threads = require("node:worker_threads");

const BUILD = path.join(__dirname, "node_modules", "minizinc", "dist");
const SAVED_ANSWERS = { "--version": "version.txt", "--solvers-json": "solvers.json" };
const INPUT_FILE = /\.(mzn|dzn|json|mpc|mzc|fzn)$/;

function imitateBrowserWorker() {
  const script = path.join(BUILD, "minizinc-worker.js");
  const port = threads.parentPort;
  globalThis.require = require;
  globalThis.__filename = script;
  globalThis.__dirname = BUILD;
  globalThis.postMessage = (message) => port.postMessage(message);
  globalThis.addEventListener = (_kind, listener) => port.on("message", (data) => listener({ data }));
  require("node:vm").runInThisContext(fs.readFileSync(script, "utf8"), script);
}

// Leaves once all output has been taken, so that no line is cut.
function finish(status) {
  process.stderr.write("", () => process.stdout.write("", () => process.exit(status)));
}

// The build sees only an in-memory disk. Each input goes into a folder of its own there, with the
// neighbouring files that it includes.
function upload(file, folder, disk) {
  const name = `${folder}/${encodeURIComponent(path.basename(file))}`;
  if (!(name in disk)) {
    disk[name] = fs.readFileSync(file, "utf8");
    for (const match of disk[name].matchAll(/^\s*include\s+"([^"/]+)"/gm)) {
      const neighbour = path.join(path.dirname(file), match[1]);
      if (fs.existsSync(neighbour)) upload(neighbour, folder, disk);
    }
  }
  return name;
}

function parse(words) {
  const job = { args: [], files: {}, jsonStream: false };
  let milliseconds = 0;
  while (words.length) {
    const word = words.shift();
    if (word === "--json-stream") job.jsonStream = true;
    else if (word === "--time-limit" || word === "-t") milliseconds = Number(words.shift());
    else if (INPUT_FILE.test(word) && fs.existsSync(word)) job.args.push(upload(word, job.args.length, job.files));
    else job.args.push(word);
  }
  return { job, milliseconds };
}

function print(message) {
  if (message.type === "stdout" || message.type === "stderr") process[message.type].write(message.value);
  else if (message.type !== "exit") process.stdout.write(`${JSON.stringify(message)}\n`);
  else {
    process.stdout.write(message.stdout ?? "");
    process.stderr.write((message.stderr ?? "") + (message.message ?? ""));
    finish(message.code === 0 ? 0 : 1);
  }
}

function command(words) {
  for (const [question, name] of Object.entries(SAVED_ANSWERS)) {
    const saved = path.join(__dirname, name);
    if (words.includes(question) && fs.existsSync(saved)) return process.stdout.write(fs.readFileSync(saved));
  }
  const { job, milliseconds } = parse(words);
  // Without a closing status the caller knows that nothing was proven.
  if (milliseconds > 0) setTimeout(finish, Math.max(0, milliseconds - 1000 * process.uptime()), 0);
  // Optimising the build as it runs doubles the time of a typical call.
  require("node:v8").setFlagsFromString("--liftoff-only");
  const build = new threads.Worker(__filename, { resourceLimits: { stackSizeMb: 64 } });
  build.on("message", (message) => (message.type === "ready" ? build.postMessage(job) : print(message)));
  build.on("error", ({ message }) => print({ type: "exit", code: 1, message }));
  build.postMessage({ wasmURL: path.join(BUILD, "minizinc.wasm"), dataURL: path.join(BUILD, "minizinc.data") });
}

if (threads.isMainThread) command(process.argv.slice(2));
else imitateBrowserWorker();
