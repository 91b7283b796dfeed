module.exports = function (words) {
  return {
    before: function (msg, session, next) {
      if (msg.text === ' ') return next(new Error('silence'));
      if (words.indexOf(msg.text) >= 0) {
        msg.text = '***';
        session.censored = true;
      }
      next();
    },
    after: function (err, msg, session, resp, next) {
      if (session.censored) resp.warning = 'Mind your words';
      next(err);
    },
  };
};
