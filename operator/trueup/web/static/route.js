// What is chosen lives in the URL's hash: asset, depth, q, state and label.

export const route = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function link(changes) {
  const set = Object.entries({ ...route(), ...changes }).filter(([, value]) => value);
  return `#${new URLSearchParams(set)}`.replaceAll("%2F", "/");
}

// Only a change of Asset is worth a step of the Back button.
export function go(changes) {
  if ("asset" in changes) location.assign(link(changes));
  else location.replace(link(changes));
}
