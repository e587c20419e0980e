// The Update view: upload a bundle, follow its installation, or go back.

import { api, errorOf, NO_ANSWER } from "./api.js";
import { connection } from "./connection.js";
import { action, card, confirmed, empty, facts, h, icon, note, show } from "./dom.js";
import { capital, number, sentence } from "./format.js";

const POLL_MS = 1000;
const STALLED_MS = 15000;
const CUT = "The upload broke off, and nothing was installed. Try again.";
const STALLED = "The upload has stalled. You can cancel it, and try again.";
const SENT = "The whole bundle had been sent, so the box may still install it.";
/** @type {Record<string, Tone>} */
const OUTCOMES = { installed: "good", refused: "bad", rolled_back: "warn" };
/** @type {Record<string, string>} */
const STATES = {
  restarting: "The box is restarting. This page comes back by itself.",
  trial: "This version is on trial. It is kept once the recorder and this page are up.",
};
// An upload goes on while another view is shown.
/** @type {{ share: number | null, movedAt: number, error: string, cancel: () => void }} */
const upload = { share: null, movedAt: 0, error: "", cancel: () => {} };

/**
 * Unlike fetch, XMLHttpRequest tells how much has been sent.
 * @param {File | undefined} file
 * @param {boolean} allowOlder
 * @param {(share: number) => void} onProgress
 * @returns {Promise<void>}
 */
function send(file, allowOlder, onProgress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", `/api/update?allow_older=${allowOlder}`);
    request.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    request.onload = () =>
      request.status === 200 ? resolve() : reject(errorOf(request.status, request.responseText));
    /** @param {string} text */
    const end = (text) => reject(new Error(upload.share === 1 ? SENT : text));
    request.onerror = () => end(CUT);
    request.onabort = () => end("The upload was canceled, and nothing was installed.");
    upload.cancel = () => request.abort();
    request.send(file);
  });
}

/**
 * @param {readonly [Pick<Api.UpdateStatus, "state" | "outcome" | "message" | "development_key">, string, boolean, string]} parts
 */
function buildNotes([status, error, isRecording, hitch]) {
  const outcome = status.message && status.state === "idle" && sentence(status.message);
  return [
    hitch && note("warn", hitch),
    error ? note("bad", error) : outcome && note(OUTCOMES[status.outcome ?? ""] ?? "warn", outcome),
    STATES[status.state] && note("unknown", STATES[status.state]),
    isRecording &&
      note("warn", "A night is being recorded. The box takes no update until it has ended."),
    status.development_key &&
      note("warn", "This box trusts a development key, made when its image was built."),
  ];
}

/** @param {AbortSignal} signal */
export async function updateView(signal) {
  let status = await api("GET /api/update");
  let isHeard = true;
  const title = h(
    ".row",
    null,
    h("a.button.square", { href: "#/settings", "aria-label": "Back to settings" }, icon("left")),
    h("h1", null, "Update"),
  );
  if (!status.supported) {
    const text =
      "Update bundles are for boxes that run the Somnobox image. Update this one with 'make install'.";
    return h(
      ".stack.narrow",
      null,
      title,
      empty("download", "This is not the Somnobox image", text),
    );
  }
  const [versions, notes, step] = [h(""), h("ul.notes", { "aria-live": "polite" }), h("p.hint")];
  const progress = h("progress", { "aria-label": "Progress of the update" });
  const file = h("input", { type: "file", required: true, "aria-label": "Update bundle" });
  const older = h("input", { type: "checkbox" });
  /** @param {() => Promise<void>} work */
  const attempt = (work) =>
    action(async () => {
      upload.error = "";
      await work().catch((error) => {
        upload.error = error.message;
      });
      upload.share = null;
      render();
      poll();
    });
  const install = attempt(() => {
    [upload.share, upload.movedAt] = [0, Date.now()];
    render();
    return send(file.files?.[0], older.checked, (share) => {
      [upload.share, upload.movedAt] = [share, Date.now()];
      render();
    });
  });
  const rollBack = attempt(async () => {
    const text = `The box restarts into version ${status.previous_version}. Nights, settings and keys stay.`;
    if (await confirmed("Roll back?", text, "Roll back")) await api("POST /api/update/roll-back");
  });
  const back = h("button", { onclick: rollBack }, icon("undo"), "Roll back");
  const cancel = h("button", { onclick: () => upload.cancel() }, "Cancel");
  const fields = h(
    "fieldset.stack",
    null,
    file,
    h(
      ".row.spread",
      null,
      h("label.check", null, older, "Allow an older version"),
      h("button.primary", null, "Install and restart"),
    ),
  );

  function render() {
    const isRecording = connection.status?.state === "recording";
    const isSending = upload.share !== null && upload.share < 1;
    const { state, outcome, message, development_key } = status;
    const isStalled = isSending && Date.now() - upload.movedAt > STALLED_MS;
    const hitch = isStalled ? STALLED : isHeard || state === "restarting" ? "" : NO_ANSWER;
    cancel.hidden = upload.share === null;
    show(
      notes,
      [{ state, outcome, message, development_key }, upload.error, isRecording, hitch],
      buildNotes,
    );
    show(
      versions,
      [status.version, status.slot, status.previous_version],
      ([version, slot, previous]) =>
        facts([
          ["Running", `${version}, in slot ${slot}`],
          ["In the other slot", previous ?? "Nothing"],
        ]),
    );
    const share = isSending ? upload.share : status.share;
    progress.hidden = upload.share === null && state !== "installing";
    progress.value = share ?? 0;
    const doing = isSending ? "Uploading" : capital(status.step || "Checking");
    step.textContent = progress.hidden
      ? ""
      : [doing, share != null && number(100 * share, 0, "%")].filter(Boolean).join(" · ");
    fields.disabled = isRecording || !progress.hidden || state === "restarting";
    back.disabled = fields.disabled || !status.previous_version;
  }

  async function poll() {
    const before = status;
    render();
    const heard = await api("GET /api/update").catch(() => null);
    [status, isHeard] = [heard ?? status, heard !== null];
    // The box's own word on the install replaces a guess.
    if (upload.error === SENT && status.state !== "idle") upload.error = "";
    // Another version brings other scripts.
    if (status.slot !== before.slot) location.reload();
    render();
  }

  const timer = setInterval(poll, POLL_MS);
  if (signal.aborted) clearInterval(timer);
  signal.addEventListener("abort", () => clearInterval(timer));
  render();
  const hint =
    "Choose a signed .raucb bundle. If the new version does not come up, the box returns to this one by itself.";
  return h(
    ".stack.narrow",
    null,
    title,
    card("Version", back, versions, notes),
    card(
      "Install an update",
      null,
      h("p.hint", null, hint),
      h("form", { onsubmit: install }, fields),
      progress,
      h(".row.spread", null, step, cancel),
    ),
  );
}
