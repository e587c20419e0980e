// The Settings view.

import { api } from "./api.js";
import {
  action,
  card,
  confirmed,
  download,
  find,
  h,
  icon,
  note,
  put,
  select,
  toast,
} from "./dom.js";

/** @type {Choice<Api.Kind | null>[]} */
const KINDS = [
  [null, "Auto"],
  ["eeg", "EEG"],
  ["eog", "Eyes"],
  ["emg", "Muscle"],
  ["ecg", "Heart"],
  ["breath", "Breathing"],
  ["other", "Other"],
];
const SAVED = {
  now: "Saved.",
  after_night: "Saved. It applies once this night has ended.",
  at_start: "Saved. It applies when the recorder next starts.",
};

/** @param {string} label @param {Child} control */
const field = (label, control) => h("label.field.grow", null, label, control);

/** @param {Api.SettingsChange} changes */
async function save(changes) {
  toast(SAVED[(await api("POST /api/settings", changes)).applies]);
}

/**
 * @param {string} label
 * @param {boolean} isOn
 * @param {boolean} isEnabled
 * @param {(isOn: boolean) => unknown} change
 */
function toggle(label, isOn, isEnabled, change) {
  const input = h("input", { type: "checkbox", checked: isOn, disabled: !isEnabled });
  input.addEventListener(
    "click",
    action(() => change(input.checked)),
  );
  return h("label.check", null, input, label);
}

/** @param {Api.Settings} settings */
function boardCard(settings) {
  const draft = structuredClone({
    profile: settings.profile,
    montage: settings.montage,
    mains_hz: settings.mains_hz,
  });
  const profile = () => settings.profiles.find(({ name }) => name === draft.profile);
  const [leads, error] = [h("ol.leads"), h("p.error", { role: "alert" })];
  /** @param {Api.LeadSettings[]} montage */
  const changeLeads = (montage) => {
    draft.montage = montage;
    put(leads, montage.map(leadRow));
    add.disabled = montage.length >= (profile()?.inputs ?? 0);
  };
  /** @param {Api.LeadSettings} lead @param {number} index */
  const leadRow = (lead, index) => {
    const name = `lead ${index + 1}`;
    const input = h("input", {
      value: lead.label,
      maxlength: 16,
      required: true,
      spellcheck: "false",
      "aria-label": `Label of ${name}`,
    });
    input.addEventListener("input", () => {
      lead.label = input.value;
    });
    const onclick = () => {
      // Leads follow the order of the inputs, so one in the middle leaves its input unused.
      const isLast = index === draft.montage.length - 1;
      changeLeads(
        isLast ? draft.montage.slice(0, -1) : draft.montage.with(index, { label: "off" }),
      );
      leads.children[Math.min(index, leads.children.length - 1)]?.querySelector("button")?.focus();
    };
    return h(
      "li.lead",
      null,
      h("span.hint", null, index + 1),
      input,
      select(
        KINDS,
        lead.kind ?? null,
        (kind) => {
          lead.kind = kind;
        },
        {
          "aria-label": `Kind of ${name}`,
        },
      ),
      h("button.square", { type: "button", onclick, "aria-label": `Remove ${name}` }, icon("bad")),
    );
  };
  const addLead = () => {
    changeLeads([...draft.montage, { label: "" }]);
    find("li:last-child input", leads).focus();
  };
  const add = h("button", { type: "button", onclick: addLead }, "Add a lead");
  const useUsual = () => changeLeads(structuredClone(profile()?.montage ?? []));
  /** @param {string} name */
  const chooseProfile = (name) => {
    draft.profile = name;
    useUsual();
  };
  const onsubmit = action(async () => {
    error.textContent = "";
    await save(draft).catch((refusal) => {
      error.textContent = `Not saved. ${refusal.message}`;
    });
  });
  changeLeads(draft.montage);
  return card(
    "Board and montage",
    null,
    h(
      "form",
      { onsubmit },
      h(
        "fieldset.stack",
        { disabled: !settings.can_save },
        h(
          ".row.board",
          null,
          field(
            "Board",
            select(
              settings.profiles.map(({ name, title }) => [name, title]),
              draft.profile,
              chooseProfile,
            ),
          ),
          field(
            "Mains frequency",
            select(
              [
                [50, "50 Hz"],
                [60, "60 Hz"],
              ],
              draft.mains_hz,
              (hz) => {
                draft.mains_hz = hz;
              },
            ),
          ),
        ),
        h(
          "p.hint",
          null,
          "Leads in the order of the board's inputs, such as EEG C4-M1. “off” skips an input.",
        ),
        leads,
        error,
        h(
          ".row.spread",
          null,
          h(".row", null, add, h("button", { type: "button", onclick: useUsual }, "Reset")),
          h("button.primary", null, "Save"),
        ),
      ),
    ),
  );
}

/** @param {Api.Settings} settings @param {() => Promise<unknown>} reload */
function clientsCard(settings, reload) {
  const name = h("input.grow", {
    placeholder: "Name, such as laptop",
    "aria-label": "Name of the client",
    required: true,
    maxlength: 64,
  });
  const onsubmit = action(async () => {
    const key = await api("POST /api/clients", { name: name.value });
    const file = `${name.value.trim().toLowerCase()}.key`;
    download(
      URL.createObjectURL(
        new Blob([JSON.stringify(key, null, 2)], { type: "application/octet-stream" }),
      ),
      file,
    );
    toast(`Paired. Keep ${file} safe: the box has no copy of it.`);
    await reload();
  });
  /** @param {string} client */
  const row = (client) => {
    const onclick = action(async () => {
      if (
        !(await confirmed(
          `Revoke ${client}?`,
          "Its key stops working at once, also during a night.",
          "Revoke",
        ))
      )
        return;
      await api("DELETE /api/clients/{name}", { name: client });
      await reload();
    });
    return h(
      "li",
      null,
      h("p", null, client),
      h("button.danger", { onclick, "aria-label": `Revoke ${client}` }, "Revoke"),
    );
  };
  /** @param {boolean} isOn */
  const share = (isOn) => save({ share_feed: isOn }).then(reload);
  const isBare = settings.share_feed && !settings.feed_encrypted;
  return card(
    "Feed clients",
    h("code.hint", null, settings.feed),
    toggle("Share the feed on the network", settings.share_feed, settings.can_save, share),
    isBare &&
      h(
        "ul.notes",
        null,
        note(
          "warn",
          "The config file asks for plain text, so anyone on the network can read the feed.",
        ),
      ),
    h(
      "p.hint",
      null,
      "Pairing downloads a key file for ",
      h("code", null, "somnobox listen --key"),
      " and the bridges.",
    ),
    h("ul.lines", null, settings.clients.map(row)),
    h("form.row", { onsubmit }, name, h("button", null, "Pair")),
  );
}

/** @param {Api.Settings} settings @param {() => Promise<unknown>} reload */
function accessCard(settings, reload) {
  /** @param {string} autocomplete */
  const secret = (autocomplete) => h("input", { type: "password", autocomplete, required: true });
  const [current, fresh, again] = ["current-password", "new-password", "new-password"].map(secret);
  const onsubmit = action(async () => {
    if (fresh.value !== again.value) throw new Error("The two new passwords differ.");
    await api("POST /api/password", { current: current.value, new: fresh.value });
    toast("The password is set. Every other browser must log in again.");
    await reload();
  });
  const logOut = action(() => api("POST /api/logout").then(() => location.assign("/login")));
  /** @param {boolean} isOn */
  const useTls = async (isOn) => {
    await api("POST /api/settings", { tls: isOn });
    toast(
      `Moving to ${isOn ? "https. The browser will warn of the box's own certificate" : "http"}…`,
    );
    setTimeout(
      () => location.replace(location.href.replace(/^https?/, isOn ? "https" : "http")),
      4000,
    );
  };
  return card(
    "Access",
    settings.has_password && h("button", { onclick: logOut }, "Log out"),
    !settings.has_password &&
      h(
        "p.hint",
        null,
        "Only this computer can open the page. With a password, so can others on the network.",
      ),
    h(
      "form.stack",
      { onsubmit },
      h("input", { hidden: true, autocomplete: "username", value: "somnobox" }),
      settings.has_password && h(".row", null, field("Current password", current)),
      h(".row", null, field("New password", fresh), field("Once more", again)),
      h(
        ".row",
        null,
        h("button", null, settings.has_password ? "Change the password" : "Set the password"),
      ),
    ),
    toggle("Encrypt the page with TLS", settings.tls, settings.can_save, useTls),
    settings.fingerprint &&
      h("p.hint", null, "The certificate's SHA-256: ", h("code", null, settings.fingerprint)),
  );
}

/** @param {Api.Settings} settings */
function aboutCard(settings) {
  /** @param {string} theme */
  const chooseTheme = (theme) => {
    document.documentElement.dataset.theme = theme;
    localStorage.setItem("theme", theme);
  };
  const theme = select(
    [
      ["dark", "Dark"],
      ["light", "Light"],
    ],
    document.documentElement.dataset.theme ?? "dark",
    chooseTheme,
    { "aria-label": "Colors" },
  );
  return card(
    "This box",
    null,
    h(
      "ul.lines",
      null,
      h("li", null, "Colors in this browser", theme),
      h(
        "li",
        null,
        `Somnobox ${settings.software}`,
        h("a.button", { href: "#/settings/update" }, "Update", icon("right")),
      ),
    ),
    h("p.hint", null, "Somnobox is not a medical device."),
  );
}

export async function settingsView() {
  const side = h(".stack");
  /** @type {() => Promise<Api.Settings>} */
  const reload = async () => {
    const settings = await api("GET /api/settings");
    put(side, clientsCard(settings, reload), accessCard(settings, reload));
    return settings;
  };
  const settings = await reload();
  const readOnly =
    "The page was started without a config file, so it cannot save. Start it with --config.";
  return [
    h("h1", null, "Settings"),
    !settings.can_save && h("ul.card.notes", null, note("warn", readOnly)),
    h(".columns", null, boardCard(settings), h(".stack", null, side, aboutCard(settings))),
  ];
}
