// Light or dark: as the system has it, until the user chooses.

const KEY = "assimd.theme";
const system = matchMedia("(prefers-color-scheme: dark)");

/** The value of a colour of base.css, for a canvas. @param {string} name */
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** @param {HTMLElement} toggle */
export function startTheme(toggle) {
  const isDark = () => (localStorage.getItem(KEY) ?? (system.matches ? "dark" : "light")) === "dark";
  function apply() {
    document.documentElement.dataset.theme = isDark() ? "dark" : "light";
    toggle.textContent = isDark() ? "Light" : "Dark";
    toggle.ariaLabel = `Switch to the ${toggle.textContent.toLowerCase()} theme`;
    for (const chart of Object.values(Chart.instances)) chart.update();
  }
  toggle.onclick = () => {
    if (isDark() !== system.matches) localStorage.removeItem(KEY);
    else localStorage.setItem(KEY, isDark() ? "light" : "dark");
    apply();
  };
  system.onchange = apply;
  apply();
}
