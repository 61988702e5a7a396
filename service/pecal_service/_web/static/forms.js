// Operators' forms call the API, so pages and scripts share its checks and its log.
import { refresh } from "./live.js";

// People think in per cent, and the API takes fractions. Several figures make a list.
function fractions(typed) {
  const values = typed.trim().split(/,?\s+/).map((figure) => Number((figure / 100).toPrecision(12)));
  return values.length > 1 ? values : values[0];
}

function body(form) {
  const fields = [...new FormData(form)].map(([name, value]) => {
    if (value === "") return [name, null];
    return [name, "percent" in form.elements[name].dataset ? fractions(value) : value];
  });
  return JSON.stringify(Object.fromEntries(fields));
}

async function send(form) {
  try {
    const reply = await fetch(form.action, {
      method: form.dataset.method,
      headers: { "Content-Type": "application/json" },
      body: body(form),
    });
    if (reply.status === 401) return { problem: "Sign in first." };
    const answer = await reply.json();
    return reply.ok ? { answer } : { problem: answer.detail };
  } catch {
    return { problem: "The server did not answer. Look at the log before you send this again." };
  }
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.method) return;
  event.preventDefault();
  const button = form.querySelector("button");
  button.disabled = true;
  const { answer, problem } = await send(form);
  form.querySelector(".form-error").textContent = problem ?? "";
  if (answer && "opensTube" in form.dataset) {
    location.assign(`/pmts/${encodeURIComponent(answer.pmt)}`);
  } else if (answer) {
    await refresh();
    form.reset();
  }
  button.disabled = false;
});
