// The daemon's token, which is kept for as long as the tab.
import { element, labelled } from "./dom.js";

const KEY = "assimd.token";

/** @type {Promise<void> | undefined} */
let asking;

export const token = () => sessionStorage.getItem(KEY);

/** Resolves once the user has given a token. Requests that need one share a single prompt. */
export function askForToken() {
  return (asking ??= new Promise((resolve) => {
    const input = element("input", {
      type: "password", required: true, autocomplete: "off", pattern: "\\s*[!-~][ -~]*", title: "Printable ASCII",
    });
    const form = element("form", {},
      element("h2", {}, "This daemon needs its token"),
      element("p", "note", "It is in the daemon’s --token-file, or in the file “token” in its data folder. "
        + "It is kept until you close this tab."),
      token() !== null && element("p", { className: "bad", role: "alert" }, "That token was not accepted."),
      labelled("Token", input),
      element("button", "primary", "Continue"));
    const dialog = element("dialog", { ariaLabel: "Token" }, form);
    // Nothing works without it, so Escape does not dismiss it.
    dialog.onclose = () => dialog.isConnected && dialog.showModal();
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(KEY, input.value.trim());
      dialog.remove();
      asking = undefined;
      resolve();
    };
    sessionStorage.removeItem(KEY);
    document.body.append(dialog);
    dialog.showModal();
  }));
}
