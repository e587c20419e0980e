// The Set-up view: check the sensors, then start, mark and stop.

import { api } from "./api.js";
import { connection } from "./connection.js";
import { clockOffer } from "./dates.js";
import { action, card, confirmed, empty, h, icon, show } from "./dom.js";
import { elapsed } from "./format.js";
import { headDiagram } from "./head.js";
import { currentHealth, healthNotes } from "./health.js";
import { marksForm } from "./marks.js";
import { protocolCards } from "./protocols.js";
import { checkSensors, whatIsMissing } from "./sensors.js";

const preview = action(() => api("POST /api/preview"));
const start = action(() => api("POST /api/start"));
const stop = action(async () => {
  const text =
    "The recording is closed, and its report is made. Starting again may begin a new night.";
  if (await confirmed("End the night?", text, "End the night")) await api("POST /api/stop");
});

/** @param {LiveMessage<"status">["state"]} state */
function buildControl(state) {
  if (state === "recording") return h("button.large.danger", { onclick: stop }, "End the night");
  const hint =
    state === "finishing"
      ? "The last night's report is being made."
      : "A night also starts by itself soon after the electrodes go on.";
  return [
    h("button.large.primary", { onclick: start }, "Start the night"),
    h("p.hint", null, hint),
  ];
}

/** @param {Sensor} sensor */
function buildSensor({ label, kind, tone, word, detail }) {
  const name = h("b", null, kind === "light" ? `Light ${label}` : label);
  return h(
    "li",
    null,
    icon(tone, tone),
    h("", null, name, h("p.hint", null, word, detail && ` · ${detail}`)),
  );
}

/** @param {AbortSignal} signal */
export async function setupView(signal) {
  const [notice, head, list, fixes] = [h(".stack"), h(".stack"), h("ul.sensors"), h(".stack")];
  const [control, marks, time] = [h(".stack"), marksForm(), h("span.hint")];
  const check = h(
    "button",
    { onclick: preview, title: "Lights the probe for two minutes" },
    "Measure again",
  );
  const [running, protocols] = await protocolCards(signal);
  const sensorsCard = card("Sensors", check, head);
  const side = h(
    ".stack",
    null,
    card("What to fix", null, fixes),
    card("Recording", time, control, marks),
    protocols,
  );
  const columns = h(
    ".stack",
    null,
    h(".columns.even", null, sensorsCard, side),
    card("Each sensor", null, list),
  );
  let hasAsked = false;
  connection.listen(() => {
    const [missing, { status, info }] = [whatIsMissing(), connection];
    show(notice, missing, () => missing && empty("alert", ...missing));
    [notice.hidden, columns.hidden] = [!missing, Boolean(missing)];
    if (missing || !status) return;
    // Once only: a page that was left open must not keep the LEDs lit.
    if (!hasAsked && status.state === "waiting") preview();
    hasAsked = true;
    const sensors = checkSensors(status, info);
    const signs = sensors.map(({ label, kind, tone, word }) => ({ label, kind, tone, word }));
    show(head, signs, () => headDiagram(signs, info?.places ?? []));
    show(list, sensors, () => sensors.map(buildSensor));
    const isRecording = status.state === "recording";
    show(fixes, currentHealth(), healthNotes);
    show(control, status.state, buildControl);
    [marks.hidden, check.hidden] = [!isRecording, isRecording || status.preview];
    time.textContent = isRecording ? elapsed(status.time_s) : "";
  }, signal);
  return [h("h1", null, "Set-up"), running, clockOffer(signal), notice, columns];
}
