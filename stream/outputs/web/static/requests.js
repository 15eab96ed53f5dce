// Requests to ecg-stream. One that fails throws an error whose message is fit to show.

async function request(address, options) {
  const response = await fetch(address, options).catch(() => null);
  if (!response) throw new Error("ecg-stream does not answer.");
  if (response.status === 401) throw new Error("The token has changed. Reload the page.");
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export const ask = (route, query = {}) => request(`${route}?${new URLSearchParams(query)}`);

export const post = (route, fields = {}) =>
  request(route, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(fields),
  });
