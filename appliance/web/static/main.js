// The frame around the views: navigation, the box's state, and a banner when it cannot be heard.

import { messageOf, NO_ANSWER, nightPath } from "./api.js";
import { connection } from "./connection.js";
import { corrections } from "./corrections.js";
import { empty, find, h, icon, put, show } from "./dom.js";
import { elapsed } from "./format.js";
import { buildWorstItem, worstItem } from "./health.js";
import { liveView } from "./live.js";
import { nightView } from "./night.js";
import { nightsView } from "./nights.js";
import { protocolLine } from "./protocols.js";
import { settingsView } from "./settings.js";
import { setupView } from "./setup.js";
import { updateView } from "./update.js";

/** @type {Record<string, [string, Parameters<typeof icon>[0], View, View?]>} */
const TABS = {
  setup: ["Set-up", "head", setupView],
  live: ["Live", "wave", liveView],
  nights: ["Nights", "moon", nightsView, nightView],
  settings: ["Settings", "sliders", settingsView, updateView],
};
/** @type {Record<string, [Tone, string]>} */
const STATES = {
  recording: ["good", "Recording"],
  waiting: ["unknown", "Ready"],
  finishing: ["good", "Finishing"],
  no_board: ["bad", "No board"],
};
const [main, nav, badges, banner] = ["main", "nav", ".badges", "#banner"].map((selector) =>
  find(selector),
);
let leaving = new AbortController();
let wasRecording = false;

async function route() {
  const [tab, ...path] = location.hash.slice(2).split("/");
  if (!Object.hasOwn(TABS, tab)) {
    const isIdle =
      connection.status?.state === "waiting" || connection.status?.state === "no_board";
    if (connection.online) location.replace(isIdle ? "#/setup" : "#/live");
    return;
  }
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const [title, , view, innerView] = TABS[tab];
  document.title = `${title} · Somnobox`;
  for (const anchor of nav.querySelectorAll("a")) {
    anchor.ariaCurrent = anchor.hash === `#/${tab}` ? "page" : null;
  }
  let content;
  main.ariaBusy = "true";
  try {
    content = await (path[0] && innerView ? innerView : view)(
      signal,
      ...path.map(decodeURIComponent),
    );
  } catch (error) {
    const again = h("button", { onclick: route }, "Try again");
    content = empty("alert", "This cannot be shown", messageOf(error), again);
    if (messageOf(error) === NO_ANSWER) routeOnceHeard(signal);
  }
  if (signal.aborted) return;
  const hadFocus = main.contains(document.activeElement);
  put(main, content);
  main.ariaBusy = null;
  scrollTo(0, 0);
  if (hadFocus) main.focus({ preventScroll: true });
}

/** @param {AbortSignal} signal */
function routeOnceHeard(signal) {
  setTimeout(() => {
    if (!signal.aborted) connection.online ? route() : routeOnceHeard(signal);
  }, 1000);
}

/**
 * A demo's recorder ends with its one night, which is then all that there is to see.
 * @param {Partial<Api.LiveUpdate>} update
 */
function followToLastNight({ latest }) {
  const status = latest?.status;
  if (!status) return;
  wasRecording = status.state === "recording";
  const isOver = status.state === "stopped" && !["board", "lsl"].includes(status.source ?? "");
  if (isOver && status.night && ["", "#/", "#/live", "#/setup"].includes(location.hash))
    location.replace(`#/${nightPath(status.night)}`);
}

function showState() {
  const { status, online } = connection;
  let [tone, text] = STATES[status?.state ?? ""] ?? ["warn", online ? "Recorder off" : "Offline"];
  if (status?.state === "recording") text += ` ${elapsed(status.time_s, false)}`;
  const source = { simulated: "Simulated", replay: "Replay" }[status?.source ?? ""];
  const [worst, unsaved] = [worstItem(), corrections.count];
  if (worst && tone === "good") tone = worst.tone;
  show(find("#health"), worst, buildWorstItem);
  show(
    badges,
    [online, tone, text, source, unsaved],
    () =>
      online !== null && [
        unsaved > 0 && h("span.badge.warn", null, `${unsaved} unsaved`),
        source && h("span.badge.unknown", null, source),
        h(`span.badge.dot.${tone}`, null, text),
      ],
  );
  show(
    banner,
    online === false,
    (isLost) =>
      isLost && [
        "The box cannot be reached. Trying again…",
        wasRecording && " A recording does not need this page.",
      ],
  );
  if (online && !main.querySelector(":not(noscript)") && !main.ariaBusy) route();
}

document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "dark";
put(
  nav,
  Object.entries(TABS).map(([tab, [title, sign]]) =>
    h("a", { href: `#/${tab}` }, icon(sign), title),
  ),
);
addEventListener("hashchange", route);
corrections.start();
corrections.listen(showState);
connection.start();
route();
connection.listen(showState);
connection.listen(followToLastNight);
main.before(protocolLine());
