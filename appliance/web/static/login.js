// The one script that is served before a login.

const form = document.forms[0];
const input = /** @type {HTMLInputElement} */ (form.querySelector("[type=password]"));
const button = /** @type {HTMLButtonElement} */ (form.querySelector("button"));
const error = /** @type {HTMLElement} */ (form.querySelector(".error"));
document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "dark";

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  button.disabled = true;
  error.textContent = "";
  try {
    // TLS may have been switched on since this page was opened.
    if ((await fetch("/static/icon.svg")).status === 426) return location.reload();
    const body = JSON.stringify({ password: input.value });
    const response = await fetch("/api/login", { method: "POST", body });
    if (response.ok) return location.replace(`/${location.hash}`);
    /** @type {Api.ErrorReply} */
    const { error: reason } = await response.json();
    error.textContent = `${reason[0].toUpperCase()}${reason.slice(1)}.`;
  } catch {
    error.textContent = "The box does not answer. Check that it is on, and on this network.";
  }
  button.disabled = false;
  input.select();
});
