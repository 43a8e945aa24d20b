"use strict";
// Words and names are only ever set as text.

const byId = (id) => document.getElementById(id);
const TITLES = {
  ready: "Check the electrodes",
  paused: "Paused",
  waiting: "Waiting for the stream",
  listening: "Listening",
  adapting: "Adapting to this session",
  done: "Finished",
  lost: "The program has stopped",
};
const MOST_CLASSES = 6;
let current = { screen: -1 };

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function post(message) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(message) };
  fetch("action", request).catch(() => {});
}

const percent = (share) => `${Math.round(100 * share)}%`;

function draw(state) {
  document.body.dataset.phase = state.phase;
  for (const part of document.querySelectorAll("[data-in]")) {
    const isForRecording = part.matches("button, #progress");
    part.hidden = !part.dataset.in.split(" ").includes(state.phase) || (isForRecording && state.mode !== "record");
  }
  byId("title").textContent = TITLES[state.phase] ?? "";
  byId("message").textContent = state.phase in TITLES ? (state.message ?? "") : "";
  byId("source").textContent = (state.stream ?? "") + (state.simulated ? " · simulated EEG" : "");
  byId("word").textContent = state.word ?? (state.awaits_words ? "…" : "?");
  byId("word").className = state.word === null ? "unsure" : state.word?.length > 16 ? "long" : "";
  (state.mode === "record" ? drawSession : drawDecision)(state);
}

function drawSession(state) {
  const parts = [`${state.done} of ${state.total}`];
  if (state.wrong) parts.push(`${state.wrong} marked wrong and repeated`);
  if (["ready", "paused"].includes(state.phase)) parts.push(`about ${Math.max(state.minutes, 1)} min to go`);
  byId("count").textContent = parts.join(" · ");
  byId("progress").value = state.done / state.total;
  byId("start").firstChild.textContent = state.phase === "paused" ? "Go on" : "Start";
  const tiles = (state.quality ?? []).map(([channel, status, microvolts]) => {
    const tile = element("li", status === "missing" ? status : `${status}, ${Math.round(microvolts)} µV`);
    tile.className = status;
    tile.prepend(element("b", channel));
    return tile;
  });
  byId("quality").replaceChildren(...tiles);
}

// The mark is the probability at which the word comes out.
function bar(value, threshold) {
  const box = element("div", "", { className: "bar" });
  box.append(element("progress", "", { value }));
  if (threshold) {
    const goal = element("div", "", { className: "goal" });
    goal.style.left = percent(threshold);
    box.append(goal);
  }
  return box;
}

function caption(state, confidence) {
  const trials = state.repetitions === 1 ? "1 repetition" : `${state.repetitions} repetitions`;
  const sure = `confidence ${percent(confidence)}`;
  if (state.word !== null) return state.repetitions ? `${sure} after ${trials}` : sure;
  if (state.repetitions) return `${trials} so far: once more`;
  return state.awaits_words ? "no word" : `not sure: ${sure}`;
}

function drawDecision(state) {
  const classes = state.classes ?? [];
  const likeliest = [...classes].sort((a, b) => b[1] - a[1]).slice(0, MOST_CLASSES);
  const rows = classes.filter((entry) => likeliest.includes(entry)).flatMap(([name, value]) => [
    element("span", name, { dir: "auto" }),
    bar(value, state.threshold),
    element("span", percent(value)),
  ]);
  byId("classes").replaceChildren(...rows);
  byId("count").textContent = state.count ? `decision ${state.count}` : "";
  byId("confidence").textContent = classes.length ? caption(state, likeliest[0][1]) : "";
  byId("caution").textContent = state.caution ?? "";
  byId("words").replaceChildren(...(state.words ?? []).map((word) => element("li", word, { dir: "auto" })));
}

// The second callback comes when the frame that holds the change has been drawn. A hidden tab draws none.
function confirmDrawn(state, received) {
  requestAnimationFrame(() => requestAnimationFrame(() => {
    if (current.screen !== state.screen) return;
    post({ action: "shown", screen: state.screen, sent: state.sent, held: (performance.now() - received) / 1000 });
  }));
}

const states = new EventSource("state");
states.onmessage = (event) => {
  const received = performance.now();
  const state = JSON.parse(event.data);
  if (!state.phase) return;
  if (state.screen !== current.screen && state.mode === "record") confirmDrawn(state, received);
  current = state;
  draw(state);
  if (state.phase === "done") states.close();
};
states.onerror = () => draw({ ...current, phase: "lost", message: "" });

for (const button of document.querySelectorAll("button")) {
  button.addEventListener("click", () => {
    button.blur(); // or Space would press it again
    if (button.id === "start") document.documentElement.requestFullscreen?.().catch(() => {});
    post({ action: button.id });
  });
}

document.addEventListener("keydown", (event) => {
  const ids = { Space: ["start", "pause"], KeyX: ["wrong"] }[event.key === "x" ? "KeyX" : event.code] ?? [];
  const button = ids.map(byId).find((candidate) => !candidate.hidden);
  if (!button || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  button.click();
});
