import "./forms.js";
import "./live.js";
import "./register.js";

// A barcode scanner types wherever the focus is, so stray typing goes to the search box.
document.addEventListener("keydown", (event) => {
  const search = document.getElementById("search");
  const isText = /^\S$/u.test(event.key) && !event.ctrlKey && !event.metaKey && !event.altKey;
  if (search && isText && !event.target.closest("input, textarea, select")) {
    search.value = "";
    search.focus();
  }
});

document.addEventListener("click", (event) => {
  if (event.target.closest("[data-print]")) window.print();
});

const tip = document.getElementById("tip");
const TIP_GAP = 14;

document.addEventListener("pointermove", (event) => {
  const text = event.target.closest?.("[data-tip]")?.dataset.tip;
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  const beside = (at, size, end) => (at + TIP_GAP + size > end ? at - TIP_GAP - size : at + TIP_GAP);
  const { clientWidth, clientHeight } = document.documentElement;
  tip.style.left = `${beside(event.clientX, tip.offsetWidth, clientWidth)}px`;
  tip.style.top = `${beside(event.clientY, tip.offsetHeight, clientHeight)}px`;
});
document.addEventListener("scroll", () => (tip.hidden = true));
