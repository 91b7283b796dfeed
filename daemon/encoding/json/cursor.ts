/** Each function that reads a value leaves here where the value ended. It returns `undefined` to give up. */
export const cursor = { at: 0 };
