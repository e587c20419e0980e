// The Settings view.

import { api } from "./api.js";
import { boardCard, field, fieldCards, save } from "./board_settings.js";
import { action, card, confirmed, download, h, icon, note, put, select, toast } from "./dom.js";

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

/** @param {Api.Settings} settings @param {() => Promise<unknown>} reload */
function clientsCard(settings, reload) {
  const name = h("input.grow", {
    placeholder: "Name, such as laptop",
    "aria-label": "Name of the client",
    required: true,
    maxlength: 64,
  });
  const onsubmit = action(async () => {
    // Only an encrypted feed takes a key, and that is a shared one.
    const now = await api("GET /api/settings");
    if (!now.feed_encrypted && !now.share_feed) {
      const text = "A key works only on a shared feed. Only paired clients can then read it.";
      if (!(await confirmed("Share the feed?", text, "Share and pair"))) return;
      await api("POST /api/settings", { share_feed: true });
    }
    if (!(await api("GET /api/settings")).feed_encrypted) {
      await reload();
      throw new Error("Not paired. The config file asks for plain text, so no key would work.");
    }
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
    // If TLS has been switched on meanwhile, this fails before a password is sent in the clear.
    await api("GET /api/settings");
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
    h(
      ".columns",
      null,
      boardCard(settings),
      h(".stack", null, fieldCards(settings), side, aboutCard(settings)),
    ),
  ];
}
