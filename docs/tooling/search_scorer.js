// Sphinx lists equally good results by name. This puts the guide's pages before the reference's and the measurements.
var Scorer = {
  score: ([page, , , , score]) => score + (/^docs\/(start|concepts|fleet|research)\//.test(page) ? 3 : 0),

  // Sphinx's own weights, which a scorer has to repeat.
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
