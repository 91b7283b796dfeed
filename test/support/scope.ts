/** Gathers clean-ups as a test's context does, for what many tests share. */
export function createScope() {
  const cleanUps = [];
  return {
    after: (cleanUp) => void cleanUps.push(cleanUp),
    async end() {
      for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
    },
  };
}
