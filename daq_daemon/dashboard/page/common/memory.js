// What this browser remembers: the token, units, theme and the trend's span. Where storage is denied, only until reload.

const unsaved = new Map();

export function recall(key) {
  try {
    return unsaved.get(key) ?? localStorage.getItem(`daq.${key}`);
  } catch {
    return null;
  }
}

export function remember(key, value) {
  try {
    localStorage.setItem(`daq.${key}`, value);
  } catch {
    unsaved.set(key, value);
  }
}
