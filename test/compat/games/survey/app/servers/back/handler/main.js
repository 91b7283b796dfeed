module.exports = require('../../../survey');
