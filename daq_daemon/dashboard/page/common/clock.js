/** Seconds on a clock that never steps. */
export const steadyS = () => performance.now() / 1000;

export const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
