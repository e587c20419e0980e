// The arithmetic, squat and rest protocols. The box leads them; this shows the cue and the result.

import { api } from "./api.js";
import { connection } from "./connection.js";
import { action, card, facts, h, note, show, swatch } from "./dom.js";
import { capital, clock, day, localSeconds, minutes, number, sentence } from "./format.js";
import { Plot, span } from "./plot.js";

/** @typedef {Api.BlockOutcome | Api.RestOutcome} Outcome */

const dismiss = action(() => api("DELETE /api/protocols"));

/** @param {Pen} pen @param {Api.BlockOutcome} fields @param {Api.SiteResponse} site */
function drawResponse(pen, { time_s = [], duration_s = 0 }, site) {
  const area = { left: 40, right: pen.width - 16, top: 10, bottom: pen.height - 24 };
  /** @param {number} timeS */
  const xOf = (timeS) =>
    area.left +
    ((timeS - time_s[0]) / (time_s[time_s.length - 1] - time_s[0])) * (area.right - area.left);
  pen.rect(xOf(0), area.top, xOf(duration_s) - xOf(0), area.bottom - area.top, "accent", 0.1);
  const yOf = pen.scale(area, ...span([...site.hbo.mean_um, ...site.hbr.mean_um], 0.4), 4);
  for (const kind of /** @type {const} */ (["hbo", "hbr"]))
    pen.line(site[kind].mean_um, (index) => xOf(time_s[index]), yOf, kind, 2);
  for (const timeS of time_s.filter((value) => value % 20 === 0)) {
    pen.text(`${timeS} s`, xOf(timeS), area.bottom + 14, { align: "center" });
  }
}

/** @param {Outcome} result */
function buildResult(result) {
  const calm = "calm" in result ? result.calm : null;
  const best = "sites" in result && result.best_site;
  /** @param {string} kind @param {string} text */
  const key = (kind, text) => h("span", null, swatch(kind), text);
  /** @type {Record<string, string>} */
  const names = {
    equivalence_pct: "Evenness",
    weighted_sum: "Weighted sum",
    weighted_sum_z: "Standardized sum",
  };
  const beganS = localSeconds(result.start);
  const date = beganS != null && day(beganS, { year: "numeric", month: "short", day: "numeric" });
  return [
    h("ul.notes", null, note(result.passed ? "good" : "bad", result.sentence)),
    h(
      "p.hint",
      null,
      beganS == null ? "The box's clock was not set." : `Begun ${date}, ${clock(beganS)}.`,
      result.simulated && " The person was simulated.",
    ),
    best &&
      "sites" in result && [
        new Plot(`Mean response at ${best}`, 220, (pen) =>
          drawResponse(pen, result, result.sites[best]),
        ).element,
        h(
          "p.legend",
          null,
          key("hbo", "ΔHbO"),
          key("hbr", "ΔHbR"),
          `Mean in µM at ${best}. The task is shaded.`,
        ),
      ],
    calm &&
      facts([
        ["Evenness of breaths", number(calm.equivalence_pct, 0, "%")],
        ["Runs of even breaths", calm.even_runs],
        ...calm.correlations.map(
          /** @returns {Fact} */ ({ breathing, eeg, r, p }) => [
            `${names[breathing]} against ${eeg === "ssr" ? "SSR" : "alpha rate"}`,
            `r ${number(r, 2)}, p ${number(p, 3)}`,
          ],
        ),
      ]),
  ];
}

/** @param {AbortSignal} signal */
function runningCard(signal) {
  const [instruction, problem, left] = [h("p", { role: "status" }), h("p.value"), h("p.hint")];
  const progress = h("progress", { "aria-label": "Progress of the protocol" });
  const cue = h(".cue", null, instruction, problem, left, progress);
  const holder = h(".stack");
  connection.listen(() => {
    const { protocol } = connection;
    holder.hidden = !protocol || !connection.online;
    if (!protocol) return;
    show(holder, [protocol.name, protocol.verdict, protocol.error], ([name, result, error]) => {
      const outcome = result
        ? buildResult(result)
        : error && h("ul.notes", null, note("bad", sentence(error)));
      return card(
        capital(name),
        h("button", { onclick: dismiss }, outcome ? "Close" : "Break off"),
        outcome ?? cue,
      );
    });
    show(instruction, protocol.instruction, (text) => text);
    problem.textContent = protocol.problem?.replace("-", "−") ?? "";
    left.textContent = protocol.left_s ? `${protocol.left_s} s left in this step` : "";
    progress.value = protocol.share ?? 0;
  }, signal);
  return holder;
}

/** A line on the protocol in hand, for above every view but Set-up, which has its card. */
export function protocolLine() {
  const line = h("aside.protocol-line", { "aria-label": "Protocol" });
  const [words, left] = [h("span", { role: "status" }), h("b")];
  line.append(h("a", { href: "#/setup" }, words, " ", left));
  const update = () => {
    const { protocol, online } = connection;
    line.hidden = !protocol || !online || location.hash.startsWith("#/setup");
    if (!protocol || line.hidden) return show(words, "", () => null);
    const text = protocol.instruction ?? protocol.verdict?.sentence ?? protocol.error ?? "";
    show(words, `${capital(protocol.name)}: ${sentence(text)}`, (whole) => whole);
    const parts = [protocol.problem?.replace("-", "−"), protocol.left_s && `${protocol.left_s} s`];
    left.textContent = parts.filter(Boolean).join(" · ");
  };
  addEventListener("hashchange", update);
  connection.listen(update);
  return line;
}

/**
 * The card of the protocol in hand, and the card that lists them.
 * @param {AbortSignal} signal
 */
export async function protocolCards(signal) {
  const [protocols, list] = [await api("GET /api/protocols"), h("ul.lines")];
  /** @param {Api.ProtocolListing} fields @param {boolean} isBusy */
  const row = ({ name, purpose, duration_s }, isBusy) => {
    const onclick = action(async () => {
      await api("POST /api/protocols/{name}", { name });
      scrollTo(0, 0);
    });
    const words = [
      h("h3", null, `${capital(name)} · ${minutes(duration_s / 60)}`),
      h("p.hint", null, purpose),
    ];
    return h(
      "li",
      null,
      h("", null, words),
      h("button", { onclick, disabled: isBusy, "aria-label": `Run ${name}` }, "Run"),
    );
  };
  connection.listen(() => {
    show(
      list,
      [Boolean(connection.info?.optics), Boolean(connection.protocol?.instruction)],
      ([hasLight, isBusy]) =>
        protocols
          .filter(({ needs }) => hasLight || needs !== "hemoglobin")
          .map((each) => row(each, isBusy)),
    );
  }, signal);
  return [
    runningCard(signal),
    card("Protocols", h("span.hint", null, "Each is recorded and marked"), list),
  ];
}
