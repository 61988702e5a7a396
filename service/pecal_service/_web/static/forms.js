// Operators' forms call the API, so pages and scripts share its checks and its log.
import { refresh } from "./live.js";

async function refusal(form) {
  const fields = [...new FormData(form)].map(([name, value]) => [name, value === "" ? null : value]);
  try {
    const reply = await fetch(form.action, {
      method: form.dataset.method,
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(Object.fromEntries(fields)),
    });
    if (reply.ok) return null;
    return reply.status === 401 ? "Sign in first." : (await reply.json()).detail;
  } catch {
    return "The server did not answer. Look at the log before you send this again.";
  }
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.method) return;
  event.preventDefault();
  const button = form.querySelector("button");
  button.disabled = true;
  const problem = await refusal(form);
  form.querySelector(".form-error").textContent = problem ?? "";
  if (!problem) {
    await refresh();
    form.reset();
  }
  button.disabled = false;
});
