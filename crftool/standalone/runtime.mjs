/** crftool exports this tagger as one module, with a model in it. It runs in Node and in browsers.
 *
 *     tagText(text)    the spans in raw text, with their offsets and confidences
 *     tag(rows)        the label of each token of a sentence
 *     spans(rows)      the spans of a sentence
 *     marginals(rows)  for each token, the probability of every label
 *
 * A row is a word, or an array of a token's columns.
 *
 * Keep your own code in another file, since the next export replaces this one.
 *
 * @module
 */

/**
 * @typedef {string | (string | number)[]} Row
 * @typedef {{start: number, end: number, type: string, text: string, confidence: number}} Span
 * @typedef {Span & {start_char: number, end_char: number}} TextSpan
 * @typedef {string | null} Value Of a macro; null gives no attribute.
 * @typedef {[number, string, number]} Read A source, where its rows count from, and an offset.
 * @typedef {[number, number][]} Attributes Rows of weights, each with a factor.
 * @typedef {{values: Value[], block: Float64Array, first: number}} Word The values that other
 *   tokens need, and where its scores stand, for one offset after another.
 * @typedef {[number, number]} Place Where a token begins and ends.
 */

/**
 * A span's `start` and `end` count tokens, and `start_char` and `end_char` index the string.
 * @param {string} text
 * @returns {TextSpan[]}
 */
export function tagText(text) {
  return tagger.spansIn(text);
}

/**
 * The label of each token of one sentence.
 * @param {Iterable<Row>} rows
 * @returns {string[]}
 */
export function tag(rows) {
  const { labels, mark } = tagger;
  return tagger
    .sentences(rows)
    .flatMap(({ lattice }) => lattice?.labels.map((label) => labels[label]) ?? [mark]);
}

/**
 * As `tagText` gives them, but with no characters. There are none unless the labels mark chunks.
 * @param {Iterable<Row>} rows
 * @returns {Span[]}
 */
export function spans(rows) {
  return tagger.sentences(rows).flatMap(({ first, cells, lattice }) =>
    (lattice && tagger.hasChunks ? lattice.chunks() : []).map(
      ({ start, end, type, confidence }) => {
        const words = cells.slice(start, end).map((row) => row[0]);
        return { start: first + start, end: first + end, type, text: words.join(" "), confidence };
      },
    ),
  );
}

/**
 * For each token of one sentence, the probability of every label.
 * @param {Iterable<Row>} rows
 * @returns {Record<string, number>[]}
 */
export function marginals(rows) {
  const named = (/** @type {number[]} */ own) =>
    Object.fromEntries(tagger.learnt.map((label, n) => [label, own[n] ?? 0]));
  return tagger
    .sentences(rows)
    .flatMap(
      ({ lattice }) => lattice?.marginals().map(named) ?? [{ ...named([]), [tagger.mark]: 1 }],
    );
}

// Tables

/**
 * When it is full it forgets all its results, which changes no answer.
 * @template K, V
 * @param {(key: K) => V} compute
 * @returns {(key: K) => V}
 */
function memo(compute, most = 1 << 14) {
  const results = new Map();
  return (key) => {
    let result = results.get(key);
    if (result === undefined) {
      if (results.size >= most) results.clear();
      results.set(key, (result = compute(key)));
    }
    return result;
  };
}

const ZEROS = [0.5].fill(0);

/**
 * They are copied, so that an engine stores all scores alike, and none as integers.
 * @param {number} length
 */
function zeros(length) {
  while (ZEROS.length < length) ZEROS.push(0);
  return ZEROS.slice(0, length);
}

/**
 * As `map`, whose results V8 stores in two ways, so that it compiles their readers again and again.
 * @template T, U
 * @param {T[]} items
 * @param {(item: T, place: number) => U} change
 */
function mapped(items, change) {
  /** @type {U[]} */
  const found = [];
  for (let i = 0; i < items.length; i++) found.push(change(items[i], i));
  return found;
}

const ARRAYS = {
  b: Int8Array,
  B: Uint8Array,
  h: Int16Array,
  H: Uint16Array,
  I: Uint32Array,
  f: Float32Array,
};

/** @param {{type: keyof typeof ARRAYS, data: string}} packed */
function arrayOf({ type, data }) {
  const text = atob(data);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new ARRAYS[type](bytes.buffer);
}

/** @param {ArrayLike<number>} lengths */
function startsOf(lengths) {
  const starts = new Uint32Array(lengths.length + 1);
  for (let i = 0; i < lengths.length; i++) starts[i + 1] = starts[i] + lengths[i];
  return starts;
}

/**
 * Its bytes in one number, with the last one lowest. As in Python, a surrogate from U+DC80 to
 * U+DCFF stands for a byte that is no character.
 * @param {number} code
 */
function utf8Of(code) {
  if (code < 0x80 || code >> 7 === 0xdc80 >> 7) return code & 0xff;
  const tail = (code & 0x3f) | ((code << 2) & 0x3f00) | ((code << 4) & 0x3f0000);
  if (code < 0x800) return 0xc080 | tail;
  return code < 0x10000 ? 0xe08080 | tail : 0xf0808080 | tail | ((code << 6) & 0x7000000);
}

/** The powers of the hash's base, each as its low 32 bits and then its high 29. */
const POWERS = [1, 0];

function addPower() {
  const [low, high] = POWERS.slice(-2).map(BigInt);
  const power = (((high << 32n) + low) * 0x0b5ad4eceda1ce2an) % 0x1fffffffffffffffn;
  POWERS.push(Number(power & 0xffffffffn), Number(power >> 32n));
}

/** It has no text, but only a hash of each (Karp and Rabin, 1987). */
class Index {
  /** @param {any} table */
  constructor(table) {
    this.lows = arrayOf(table.lows);
    this.highs = arrayOf(table.highs);
    this.mask = table.highs.type === "H" ? 0xffff : -1;
    // The hashes are spread evenly, so their top bits say where to look.
    this.shift = Math.min(Math.clz32(this.lows.length), 31);
    const counts = new Uint32Array(2 ** (32 - this.shift));
    for (let i = 0; i < this.lows.length; i++) counts[this.lows[i] >>> this.shift]++;
    this.starts = startsOf(counts);
  }

  /**
   * The entry of the text that these pieces make up, or -1.
   * @param {string[]} pieces
   */
  find(pieces) {
    let low = 0;
    let high = 0;
    let place = 0;
    for (let piece = pieces.length - 1; piece >= 0; piece--) {
      const text = pieces[piece];
      for (let i = text.length - 1; i >= 0; i--) {
        let bytes = text.charCodeAt(i);
        if (bytes >= 0x80) bytes = utf8Of(codeAt(text, i - 1) > 0xffff ? codeAt(text, --i) : bytes);
        do {
          if (place === POWERS.length) addPower();
          low += ((bytes & 0xff) + 1) * POWERS[place++];
          high += ((bytes & 0xff) + 1) * POWERS[place++];
          if (low > 2 ** 52) {
            high += Math.floor(low / 2 ** 32);
            low = (low % 2 ** 32) + Math.floor(high / 2 ** 29);
            high %= 2 ** 29;
          }
        } while ((bytes >>>= 8));
      }
    }
    while (low >= 2 ** 32 || high >= 2 ** 29) {
      const up = Math.floor(low / 2 ** 32);
      const round = Math.floor((high + up) / 2 ** 29); // since 2^61 is 1 in this arithmetic
      low += round - up * 2 ** 32;
      high += up - round * 2 ** 29;
    }
    const bucket = low >>> this.shift;
    for (let at = this.starts[bucket]; at < this.starts[bucket + 1]; at++) {
      if (this.lows[at] === low && this.highs[at] === (high & this.mask)) return at;
    }
    return -1;
  }

  /** @param {string} text */
  has(text) {
    return this.find([text]) >= 0;
  }
}

/** Of classes or of vectors. */
class WordTable extends Index {
  /** @param {any} table */
  constructor(table) {
    super(table);
    /** @type {string[]} */ this.classes = table.classes;
    const own = (/** @type {string} */ name) => (table[name] ? arrayOf(table[name]) : []);
    this.ids = own("ids");
    this.steps = own("steps");
    this.levels = own("levels");
  }

  /**
   * As it is written, capitalised or in lower case. A headline's is capitalised first.
   * @param {string} given
   */
  findWord(given) {
    const word = given.normalize();
    for (const form of [recased(word), word, capitalised(word), word.toLowerCase()]) {
      const entry = this.find([form]);
      if (entry >= 0) return entry;
    }
    return -1;
  }

  /** @param {string} word */
  classOf(word) {
    return this.classes[this.ids[this.findWord(word)]] ?? null;
  }

  /**
   * Its numbers, and what they are to be multiplied by.
   * @param {string} word
   */
  vectorOf(word) {
    const [entry, size] = [this.findWord(word), this.levels.length / this.steps.length];
    if (entry < 0) return null;
    return { levels: this.levels.slice(entry * size, (entry + 1) * size), step: this.steps[entry] };
  }
}

/** @param {string} word */
function capitalised(word) {
  const initial = word.slice(0, codeAt(word, 0) > 0xffff ? 2 : 1);
  const title = TITLES.get(initial) ?? initial.toUpperCase();
  return title + word.toLowerCase().slice(initial.toLowerCase().length);
}

/** @param {string} word */
function recased(word) {
  return /^(?=.*\p{Upper})[^\p{Lower}\p{Lt}]{4,}$/su.test(word) ? capitalised(word) : word;
}

/** A word's vector is the mean of its pieces', and its classes are the nearest centres. */
class Embeddings extends Index {
  /** @param {any} table */
  constructor(table) {
    super(table);
    this.table = table;
    this.rows = arrayOf(table.rows);
    this.centres = /** @type {any[]} */ (table.centres).map(arrayOf);
    this.vectorOf = memo((/** @type {string} */ word) => this.composed(word));
  }

  /**
   * @param {string} word
   * @param {number} clustering
   */
  classOf(word, clustering) {
    const [levels, centres] = [this.vectorOf(word)?.levels, this.centres[clustering]];
    if (!levels) return null;
    const nearness = zeros(centres.length / levels.length);
    for (let n = 0, at = 0; n < nearness.length; n++) {
      let sum = 0;
      for (let i = 0; i < levels.length; i++) {
        const gap = levels[i] - centres[at++];
        sum -= gap * gap;
      }
      nearness[n] = sum;
    }
    return String(argmax(nearness));
  }

  /** @param {string} given */
  composed(given) {
    const { lowers, strips_accents: stripsAccents, size } = this.table;
    let word = recased(given.normalize());
    if (lowers) word = word.toLowerCase();
    if (stripsAccents) word = word.normalize("NFD").replace(/\p{Mn}/gu, "");
    const pieces = this.pieces([...word].flatMap(bytesOf));
    const levels = zeros(size).map((_, i) =>
      Math.round(sumOf(pieces.map((piece) => this.rows[piece * size + i])) / pieces.length),
    );
    return pieces.length ? { levels, step: 1 } : null;
  }

  /**
   * Each is the longest that fits. One that begins a word follows a space.
   * @param {number[]} word Its bytes.
   */
  pieces(word) {
    const bytes = word.map((byte) => String.fromCharCode(byte < 0x80 ? byte : 0xdc00 + byte));
    const found = [];
    for (let at = 0, after = 1; at < bytes.length && found.length < 16; at = after++) {
      const opens = !at || (word[at - 1] < 0x80 && /[^0-9a-z]/i.test(bytes[at - 1]));
      let piece = -1;
      for (const lead of opens ? [" ", ""] : ["", " "]) {
        for (let end = Math.min(at + 48, bytes.length); piece < 0 && end > at; end--) {
          piece = this.find([lead, ...bytes.slice(at, end)]);
          if (piece >= 0) after = end;
        }
      }
      if (piece >= 0) found.push(piece);
    }
    return found;
  }
}

/**
 * @param {string} text
 * @param {number} at
 */
function codeAt(text, at) {
  return text.codePointAt(at) ?? 0;
}

/** An attribute is the name of a template's line and a text. It has a row of weights. */
class Weights {
  /** @param {any} table */
  constructor(table) {
    this.index = new Index(table);
    this.texts = startsOf(arrayOf(table.texts));
    this.names = arrayOf(table.names);
    this.rows = startsOf(arrayOf(table.rows));
    this.columns = arrayOf(table.columns);
    this.weights = arrayOf(table.weights);
    /** @type {number} */ this.step = table.step;
    /** @type {number} */ this.width = table.width;
    /** @type {any[]} */ this.lines = table.lines;
    // An induced model's attributes are tests, and its rows belong to conjunctions of those.
    this.tests = table.tests ? arrayOf(table.tests) : null;
    /** @type {number[][]} */ this.conjunctions = table.conjunctions ?? [];
    /** @type {number[][]} */ this.rowsWith = [];
    this.conjunctions.forEach((tests, row) => (this.rowsWith[tests[0]] ??= []).push(row));
  }

  /**
   * The attribute with the text of this entry and this name, or -1.
   * @param {number} entry
   * @param {number} name
   */
  attribute(entry, name) {
    if (entry < 0) return -1;
    for (let at = this.texts[entry]; at < this.texts[entry + 1]; at++) {
      if (this.names[at] === name) return at;
    }
    return -1;
  }

  /**
   * @param {Attributes} attributes
   * @returns {Attributes}
   */
  rowsOf(attributes) {
    const { tests, conjunctions } = this;
    if (!tests) return attributes;
    const passed = new Set(attributes.map(([attribute]) => tests[attribute]));
    return [...passed]
      .flatMap((test) => this.rowsWith[test] ?? [])
      .filter((row) => conjunctions[row].every((test) => passed.has(test)))
      .map((row) => [row, 1]);
  }

  /**
   * @param {number[]} scores
   * @param {number} row
   */
  add(scores, row, factor = 1, first = 0) {
    const { rows, columns, weights, step } = this;
    for (let at = rows[row]; at < rows[row + 1]; at++) {
      scores[first + columns[at]] += weights[at] * step * factor;
    }
  }
}

// Tokens and sentences. The classes are those of Python's \s, \w and [^\W\d_].

const SPACE = String.raw`\p{White_Space}\x1c-\x1f`;
const WORDLIKE = String.raw`\p{L}\p{N}_`;
const NAMING = String.raw`[\p{L}\p{Nl}\p{No}]`;
const [STOPS, WIDE_STOPS] = [".!?…։؟۔।።", "。！？｡"]; // after a wide one, no space is needed
const STOP = new RegExp(
  `([${STOPS}${WIDE_STOPS}\n])(?!\0)(?:[ \xa0\u202f]?["'”’»)\\]」』）】](?![${WORDLIKE}])|[”’」』）】])*([${SPACE}]*)`,
  "gu",
);
const BLANK = new RegExp(`^[${SPACE}]*$`, "u");
const INITIALS = new RegExp(`^(?![a-z]\\.$)(${NAMING}\\.)+$`, "u");
const LAST_WORD = new RegExp(`([${WORDLIKE}.]+) ?\n?$`, "u");
const NAME = new RegExp(`^${NAMING}+(\\.${NAMING}+)*$`, "u");
/** @type {[string, RegExp][]} */
const KINDS = [
  ["space", BLANK],
  ["flag", /\p{Regional_Indicator}/u],
  ["mark", /(?!\u200b)[\p{M}\p{Cf}]|[\u0e33\u0eb3\u1160-\u11ff\uff9e\uff9f]|\p{Emoji_Modifier}/u],
  ["digit", /[\p{Nd}\p{No}]/u],
  ["symbol", /[^\p{L}\p{Nl}\p{Pc}]/u],
  // Scripts that put no space between words.
  ["unspaced", /[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u312f\u31f0-\u9fff]/u],
  ["unspaced", /[\uf900-\ufaff\uff66-\uff9d\u{20000}-\u{3ffff}]/u],
];
const kindOf = memo(
  (/** @type {string} */ character) =>
    KINDS.find(([, test]) => test.test(character))?.[0] ?? "letter",
);

/** @param {string} kind */
function isWordy(kind) {
  return kind === "letter" || kind === "digit";
}

class Tokeniser {
  /** @param {any} rules */
  constructor(rules) {
    /** @type {string | null} */ this.rule = rules.rule;
    /** @type {string} */ this.joiners = rules.joiners;
    this.known = new Index(rules.known); // abbreviations and clitics
    this.keepsBreaks = Boolean(rules.keeps_breaks);
    this.cutsSentences = Boolean(rules.cuts_sentences);
    // The ? rejects an empty match in favour of a later alternative, as Python does.
    this.pattern = new RegExp(
      rules.pattern === null ? `[^${SPACE}]+` : `(?:${rules.pattern})?`,
      "gu",
    );
  }

  /**
   * @param {string} text
   * @returns {Place[]}
   */
  tokens(text) {
    if (this.rule === null || this.rule === "whitespace") {
      return [...text.matchAll(this.pattern)]
        .filter(([token]) => !BLANK.test(token) || (this.keepsBreaks && token.includes("\n")))
        .map((match) => [match.index, match.index + match[0].length]);
    }
    const characters = [...text];
    const kinds = mapped(characters, kindOf);
    const [joined, inWord] = this.join(characters, kinds);
    if (this.joiners.includes(".")) this.keepStops(characters, joined, inWord);
    if (this.joiners.includes("'")) this.partClitics(characters, joined, inWord);
    /** @type {Place[]} */
    const found = [];
    for (let at = 0, end = 0; at < characters.length; at++) {
      const begin = end;
      end += characters[at].length;
      if (kinds[at] === "space") continue;
      let goesOn = joined[at] && at > 0 && kinds[at - 1] !== "space";
      if (goesOn && this.rule === "subwords") {
        const rises = /^\p{Lower}\p{Upper}/u.test(characters[at - 1] + characters[at]);
        const changes = kinds[at - 1] !== kinds[at] && isWordy(kinds[at - 1]) && isWordy(kinds[at]);
        goesOn = !rises && !changes;
      }
      if (goesOn) found[found.length - 1][1] = end;
      else found.push([begin, end]);
    }
    return found;
  }

  /**
   * Whether each character is joined to the one before, and whether it is in a word.
   *
   * Accents and emoji are joined as in Unicode's annex 29. So are runs of letters and digits,
   * numbers such as 1,024.5, and the likes of ... and --.
   * @param {string[]} characters
   * @param {string[]} kinds
   */
  join(characters, kinds) {
    const [joined, inWord] = /** @type {boolean[][]} */ ([[], []]);
    const hasWords = this.rule !== "characters";
    let [last, lastKind, earlierKind, flags] = ["\n", "space", "space", 0];
    characters.forEach((character, at) => {
      let kind = kinds[at];
      flags = kind === "flag" ? flags + 1 : 0;
      let joins =
        (kind === "mark" && lastKind !== "space") ||
        (kind === "symbol" && last === "\u200d" && character > "\u2100") ||
        (kind === "flag" && flags % 2 === 0);
      if (joins) kind = lastKind;
      if (hasWords && lastKind === "symbol") {
        joins ||= character === last && ".-`'".includes(character);
        const isNumber = kind === "digit" && earlierKind === "digit" && ".,".includes(last);
        const isInner = isWordy(kind) && isWordy(earlierKind) && [...this.joiners].includes(last);
        if (isNumber || isInner) joined[at - 1] = inWord[at - 1] = true;
      }
      inWord.push(isWordy(kind));
      joined.push(joins || (hasWords && at > 0 && inWord[at - 1] && inWord[at]));
      earlierKind = lastKind;
      lastKind = kind;
      last = character;
    });
    return [joined, inWord];
  }

  /**
   * Those of abbreviations: known ones, initials, and any that cannot end a sentence.
   * @param {string[]} characters
   * @param {boolean[]} joined
   * @param {boolean[]} inWord
   */
  keepStops(characters, joined, inWord) {
    for (let at = 1; at < characters.length; at++) {
      if (characters[at] !== "." || !inWord[at - 1] || inWord[at] || joined[at + 1]) continue;
      let begin = at - 1;
      while (joined[begin]) begin--;
      const word = characters.slice(begin, at + 1).join("");
      const isInner = /^\p{L}\.([,;:]| [.,])/u.test(characters.slice(at - 1, at + 3).join(""));
      joined[at] ||= isInner || INITIALS.test(word) || this.known.has(word);
    }
  }

  /**
   * One that is known becomes a token, whether it stands in a word or beside it.
   * @param {string[]} characters
   * @param {boolean[]} joined
   * @param {boolean[]} inWord
   */
  partClitics(characters, joined, inWord) {
    const wasJoined = [...joined];
    characters.forEach((character, at) => {
      if (character !== "'" && character !== "’") return;
      let [begin, end] = [Math.max(at - 1, 0), at + 2];
      while (wasJoined[begin] && begin > at - 16) begin--;
      while (wasJoined[end] && end < at + 16) end++;
      const left = lowered(characters.slice(begin, at));
      const right = lowered(characters.slice(at + 1, end)) || "\n";
      if (inWord[at] && this.known.has(`${[...left].pop()}'${right}`)) joined[at - 1] = false;
      else if (this.known.has(`'${right}`)) [joined[at], joined[at + 1]] = [false, true];
      else if (this.known.has(`${left}'`)) [joined[at], joined[at + 1]] = [true, false];
    });
  }

  /**
   * The first token of each, and then the end. If unsure, it does not cut.
   * @param {string} text
   * @param {Place[]} tokens
   */
  sentences(text, tokens) {
    const firsts = new Set([0]);
    let token = 0;
    for (const match of this.cutsSentences ? text.matchAll(STOP) : []) {
      const [[all, stop, spaces], end] = [match, match.index + match[0].length];
      const following = String.fromCodePoint(codeAt(text, end));
      let cuts = /\n[^]*\n/.test(all);
      if (!cuts && stop !== "\n" && !`${STOPS}${WIDE_STOPS},;:)，、`.includes(following)) {
        cuts = WIDE_STOPS.includes(stop) || (spaces !== "" && !/\p{Lower}/u.test(following));
        cuts &&= stop !== "." || !this.isShortened(text, match.index);
      }
      while (token < tokens.length && tokens[token][0] < end) token++;
      if (cuts) firsts.add(token);
    }
    return [...firsts.add(tokens.length)];
  }

  /**
   * Whether the word before is a small number, an initial, a title or an abbreviation.
   * @param {string} text
   * @param {number} stop
   */
  isShortened(text, stop) {
    const found = LAST_WORD.exec(text.slice(Math.max(stop - 44, 0), stop));
    if (!found || [...found[0]].length > 20) return false;
    const [word, letters] = [found[1], [...found[1]]];
    if (!NAME.test(word)) return /^\p{Nd}{1,2}$/u.test(word);
    const looksShort = /^([A-Z][b-df-hj-np-tv-xz]*|[^a-z][a-z]|([^.]{1,2}\.)*.)$/u.test(word);
    return (
      (looksShort && letters.some((letter) => letter.toLowerCase() !== letter.toUpperCase())) ||
      letters.every((letter) => DIGITS.has(letter)) ||
      this.known.has(`${word}.`)
    );
  }
}

/**
 * A sigma is final only as the last of several letters.
 * @param {string[]} letters
 */
function lowered(letters) {
  const isFinal = (/** @type {number} */ at) => at > 0 && at === letters.length - 1;
  return letters.map((one, at) => (one === "Σ" && isFinal(at) ? "ς" : one.toLowerCase())).join("");
}

/**
 * As training saw it in a column.
 * @param {string} token
 */
function asCell(token) {
  if (BLANK.test(token)) return String.raw`\n`;
  return token.replace(/[\t\n\r\0]/g, " ").replace(/\p{Cs}/gu, "\ufffd");
}

// Macros

/** @type {[string, RegExp][]} */
const SHAPES = [
  ["A", /[\p{Lu}\p{Lt}]/u],
  ["a", /\p{Ll}/u],
  ["0", /\p{Nd}/u],
  ["x", /\p{L}/u],
  ["", /\p{M}/u],
];
const shapeOf = memo(
  (/** @type {string} */ character) =>
    SHAPES.find(([, test]) => test.test(character))?.[0] ?? character,
);

/** @param {string} word */
function shape(word) {
  let [found, last] = ["", ""];
  for (const character of word) {
    const own = shapeOf(character);
    if (own && own !== last) found += last = own;
  }
  return found;
}

/** @param {string} word */
function asciiLower(word) {
  return word.replace(/[A-Z]+/g, (run) => run.toLowerCase());
}

/** @param {string} character */
function bytesOf(character) {
  const all = utf8Of(codeAt(character, 0));
  return [24, 16, 8, 0]
    .filter((shift) => !shift || all >>> shift)
    .map((shift) => (all >>> shift) & 0xff);
}

/**
 * Wapiti's %t and %m, which work on bytes. An item that is given up may stay counted.
 * @param {{name: string, items: [string, string][], is_anchored: boolean}} pattern
 * @param {string} word
 */
function wapiti({ name, items, is_anchored: isAnchored }, word) {
  const data = [...word].flatMap(bytesOf);
  /** @type {(item: number, at: number, counted: number) => [boolean, number]} */
  const attempt = (item, at, counted) => {
    if (item === items.length) return [true, counted];
    const [members, repeats] = items[item];
    if (!members) return [at === data.length, counted];
    for (; repeats === "*"; at++, counted++) {
      const result = attempt(item + 1, at, counted);
      if (result[0]) return result;
      if (members[data[at]] !== "1") return [false, counted + 1];
    }
    if (members[data[at]] !== "1")
      return repeats ? attempt(item + 1, at, counted) : [false, counted + 1];
    const result = attempt(item + 1, at + 1, counted + 1);
    return repeats && !result[0] ? attempt(item + 1, at, result[1] - 1) : result;
  };
  let [begin, [matched, length]] = [0, attempt(0, 0, 0)];
  while (!matched && !isAnchored && begin < data.length) [matched, length] = attempt(0, ++begin, 0);
  if (name === "t" || name === "T") return String(matched);
  const end = matched ? begin + length : begin;
  if (name.endsWith(end > data.length ? "-within" : "-overrun")) return null;
  let [match, at] = ["", 0];
  for (const character of word) {
    const bytes = bytesOf(character);
    const kept = bytes.filter((_, n) => begin <= at + n && at + n < end);
    match +=
      kept.length === bytes.length
        ? character
        : String.fromCharCode(...kept.map((byte) => 0xdc00 + byte));
    at += bytes.length;
  }
  return name[0] === "M" ? asciiLower(match) : match;
}

/**
 * A macro that depends on one value alone.
 * @param {string} kind
 * @param {any} argument
 * @param {(WordTable | Embeddings)[]} tables
 * @returns {(word: string) => Value}
 */
function functionOf(kind, argument, tables) {
  /** @type {(word: string, begin: number, end?: number) => string} */
  const part = (word, begin, end) =>
    /[\ud800-\udfff]/.test(word) ? [...word].slice(begin, end).join("") : word.slice(begin, end);
  switch (kind) {
    case "re": {
      // A plain search would also start between the halves of a surrogate pair.
      const pattern = new RegExp(`^[^]*?(${argument})`, "u");
      return (word) => pattern.exec(word)?.[1] ?? null;
    }
    case "class": {
      const [table, clustering] = argument;
      return (word) => tables[table].classOf(word, clustering);
    }
    case "lower":
      return (word) => word.toLowerCase();
    case "shape":
      return shape;
    case "prefix":
      return (word) => part(word, 0, argument);
    case "suffix":
      return (word) => part(word, -argument);
    case "X":
      return asciiLower;
    case "wapiti":
      return (word) => wapiti(argument, word);
    default:
      return (word) => word;
  }
}

class WordList {
  /** @param {any} table */
  constructor(table) {
    this.entries = new Index(table.entries);
    this.firsts = new Index(table.firsts);
    /** @type {number[]} */ this.lengths = table.lengths;
  }

  /**
   * The longest entry that covers a token counts, and of those the earliest.
   * @param {Value[]} words
   */
  places(words) {
    /** @type {Value[]} */
    const found = mapped(words, (word) => (word !== null && this.entries.has(word) ? "S" : null));
    const opens = mapped(words, (word) => word !== null && this.firsts.has(word));
    for (const length of this.lengths) {
      for (let at = words.length - length; at >= 0; at--) {
        if (!opens[at]) continue;
        const run = words.slice(at, at + length);
        if (!this.entries.has(run.join(" ")) || run.some((word) => word?.includes(" ") ?? true))
          continue;
        found.fill("I", at, at + length);
        [found[at], found[at + length - 1]] = ["B", "E"];
      }
    }
    return found;
  }
}

/** It has a column for each source of values, with so many rows of padding at each end. */
class Sentence {
  /**
   * @param {string[][]} rows
   * @param {number} first Its first token's place in the document.
   * @param {number} reach
   */
  constructor(rows, first, reach) {
    this.rows = rows;
    this.first = first;
    this.reach = reach;
    /** @type {any[][]} */ this.columns = [];
  }

  /**
   * @param {Read} read
   * @param {number} token
   */
  at(read, token) {
    const origin = !read[1] ? token : read[1] === "first" ? 0 : this.rows.length - 1;
    return this.columns[read[0]][this.reach + origin + read[2]];
  }

  /** @param {Read} read */
  read(read) {
    return mapped(this.rows, (_, token) => this.at(read, token));
  }
}

/**
 * For each token, those that it reads elsewhere in the document; or %header's values.
 * @param {string} kind
 * @param {Sentence} sentence
 * @param {Value[]} words
 * @param {Map<Value, any[]>} past What this source keeps from one sentence to the next.
 */
function fromDocument(kind, sentence, words, past) {
  const tokens = mapped(words, (_, token) => ({ sentence, token }));
  /** @type {(key: Value, first: any[]) => any[] | undefined} */
  const kept = (key, first) => past.get(key) ?? past.set(key, first).get(key);
  if (kind === "header") {
    const values = kept(kind, [...new Set(words)].filter((word) => word !== null).slice(0, 64));
    return mapped(words, () => values);
  }
  if (kind === "opening") {
    const opening = kept(kind, tokens.slice(0, 3));
    return mapped(words, () => (sentence.first ? opening : []));
  }
  if (kind === "first")
    return mapped(words, (word, t) => (word === null ? [] : kept(word, [tokens[t]])));
  const found = mapped(words, (word, t) =>
    (past.get(word) ?? []).filter(
      (one) => sentence.first + t - one.sentence.first - one.token <= 1000,
    ),
  );
  words.forEach((word, t) => {
    if (word !== null) past.set(word, [tokens[t], ...(past.get(word) ?? []).slice(0, 2)]);
  });
  return found;
}

/** @param {string} cell */
function numberIn(cell) {
  const number = /^[ \t-\r]*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?[ \t-\r]*$/i.test(cell)
    ? Number(cell)
    : NaN;
  if (Math.abs(number) <= 1e12) return number;
  throw new RangeError(`a cell that %num reads is '${cell}'; give a number between -1e12 and 1e12`);
}

/**
 * Room for a line's values, between its literals.
 * @param {string[]} literals
 */
function piecesOf(literals) {
  return literals.flatMap((literal) => ["", literal]);
}

/** Gives the tokens of a sentence their attributes and their scores. */
class Template {
  /** @param {any} model */
  constructor(model) {
    this.nodes = new Weights(model.nodes);
    this.edges = new Weights(model.edges);
    this.composes = Boolean(model.composes);
    /** @type {Value[][]} */ this.padding = model.padding;
    /** @type {number[]} */ this.shared = model.shared;
    /** @type {number[]} */ this.offsets = model.offsets;
    /** @type {any[]} */ this.groups = model.groups;
    /** @type {WordList[]} */ this.lists = model.lists.map(
      (/** @type {any} */ table) => new WordList(table),
    );
    this.reach = this.padding.length / 2;
    let whole = {};
    const tables = /** @type {any[]} */ (model.tables).map((own) => {
      whole = own.lows ? own : { ...whole, ...own }; // it may have the words of the last
      return own.rows ? new Embeddings(own) : new WordTable(whole);
    });
    const sources = /** @type {[string, Read[], any, boolean][]} */ (model.sources).map(
      ([kind, reads, argument, ofWord], source) => {
        const isFunction =
          reads.length === 1 && !["in", "header", "first", "earlier"].includes(kind);
        const apply = isFunction ? functionOf(kind, argument, tables) : null;
        return { source, kind, reads, argument, ofWord, apply };
      },
    );
    this.steps = sources.filter(({ ofWord }) => ofWord);
    this.contexts = sources.filter(({ ofWord }) => !ofWord);
    for (const line of [...this.groups, ...this.nodes.lines, ...this.edges.lines]) {
      line.pieces = piecesOf(line.literals);
    }
    const most = (1 << 22) / (this.nodes.width * this.offsets.length + 64); // words to remember
    this.vectors = /** @type {any[]} */ (model.vectors).map((line) => ({
      read: line.read,
      scores: memo(this.vectorScorer(line, tables[line.table]), most),
    }));
    this.wordOf = memo((/** @type {string} */ word) => this.word([word]), most);
    this.rowOf = memo((/** @type {string} */ row) => this.word(JSON.parse(row)), most);
    this.sums = zeros(this.offsets.length * this.nodes.width);
    this.block = new Float64Array(0);
    this.used = 0;
    this.pads = mapped(this.padding, (values) => this.summed(values));
  }

  /**
   * @param {string[][]} rows
   * @param {number} first The document's earlier tokens.
   * @param {Map<Value, any[]>[]} past What each source keeps of them.
   * @returns {[Sentence, number[][]]} With the scores of each token, by column.
   */
  score(rows, first, past) {
    const words = this.pads.slice(0, this.reach);
    for (const row of rows) {
      // V8 does not copy a longer slice, so as a key it would keep its whole text alive.
      const isShort = row.length === 1 && row[0].length < 13;
      words.push(isShort ? this.wordOf(row[0]) : this.rowOf(JSON.stringify(row)));
    }
    words.push(...this.pads.slice(this.reach));
    const sentence = new Sentence(rows, first, this.reach);
    this.shared.forEach((source, n) => {
      sentence.columns[source] = mapped(words, (word) => word.values[n]);
    });
    this.addContexts(sentence, past);
    return [sentence, mapped(rows, (_, token) => this.scoresAt(sentence, words, token))];
  }

  /**
   * @param {Sentence} sentence
   * @param {Word[]} words With the padding.
   * @param {number} token
   */
  scoresAt(sentence, words, token) {
    const { nodes, offsets } = this;
    const scores = zeros(nodes.width);
    for (let slot = 0; slot < offsets.length; slot++) {
      const { block, first } = words[this.reach + token + offsets[slot]];
      const at = first + slot * scores.length;
      for (let j = 0; j < scores.length; j++) scores[j] += block[at + j];
    }
    for (const one of this.attributes(nodes, sentence, token)) nodes.add(scores, one[0], one[1]);
    for (const vector of this.vectors) {
      const word = sentence.at(vector.read, token);
      if (word !== null) add(scores, vector.scores(word));
    }
    return scores;
  }

  /**
   * The sources that need more than one row.
   * @param {Sentence} sentence
   * @param {Map<Value, any[]>[]} past
   */
  addContexts(sentence, past) {
    for (const { source, kind, reads, argument, apply } of this.contexts) {
      /** @type {any[]} */
      let values = reads.length ? sentence.read(reads[0]) : sentence.rows;
      if (kind === "in") {
        values = this.lists[argument].places(values);
      } else if (kind === "told") {
        values = mapped(
          values,
          (found) => found[argument]?.sentence.at(reads[1], found[argument].token) ?? null,
        );
      } else if (apply) {
        values = mapped(values, (value) => (value === null ? null : apply(value)));
      } else if (kind !== "every") {
        values = fromDocument(kind, sentence, values, (past[source] ??= new Map()));
      }
      const pads = mapped(this.padding, (row) => row[source]);
      sentence.columns[source] = pads.slice(0, this.reach).concat(values, pads.slice(this.reach));
    }
  }

  /**
   * Those of the lines that are not summed for each word.
   * @param {Weights} weights
   * @param {Sentence} sentence
   * @param {number} token
   */
  attributes(weights, sentence, token) {
    /** @type {Attributes} */
    const found = [];
    for (const { name, reads, pieces, many, number } of weights.lines) {
      let n = reads.length - 1; // a test that most tokens fail usually comes last
      while (n >= 0 && (pieces[2 * n] = sentence.at(reads[n], token)) !== null) n--;
      if (n >= 0) continue;
      const factor = number ? numberIn(sentence.at(number, token)) : 1;
      const values = many === null ? null : pieces[2 * many];
      for (let one = 0; one < (values ? values.length : 1); one++) {
        if (values) pieces[2 * many] = values[one];
        const attribute = weights.attribute(weights.index.find(pieces), name);
        if (attribute >= 0) found.push([attribute, factor]);
      }
    }
    return weights.rowsOf(found);
  }

  /** @param {string[]} cells */
  word(cells) {
    /** @type {Value[]} */
    const values = [];
    for (const { source, kind, reads, argument, apply } of this.steps) {
      const given = apply ? values[reads[0][0]] : kind === "cell" ? cells[argument] : argument;
      if (given === null) values[source] = null;
      else values[source] = apply ? apply(given) : this.composes ? given.normalize() : given;
    }
    return this.summed(values);
  }

  /**
   * @param {Value[]} values Of each source.
   * @returns {Word}
   */
  summed(values) {
    const { nodes } = this;
    const sums = this.sums.fill(0);
    for (const { sources, pieces, lines } of this.groups) {
      let n = 0;
      while (n < sources.length && (pieces[2 * n] = values[sources[n]]) !== null) n++;
      const entry = n < sources.length ? -1 : nodes.index.find(pieces);
      for (let line = 0; entry >= 0 && line < lines.length; line++) {
        const row = nodes.attribute(entry, lines[line][0]);
        if (row >= 0) nodes.add(sums, row, 1, lines[line][1] * nodes.width);
      }
    }
    // Many words share a block, which the collector of garbage never has to copy.
    if (this.used === this.block.length) {
      [this.block, this.used] = [new Float64Array(64 * sums.length), 0];
    }
    const { block, used: first } = this;
    block.set(sums, first);
    this.used += sums.length;
    return { values: mapped(this.shared, (source) => values[source]), block, first };
  }

  /**
   * @param {any} line
   * @param {WordTable | Embeddings} table
   * @returns {(word: string) => number[]}
   */
  vectorScorer(line, table) {
    const weights = arrayOf(line.weights);
    const size = weights.length / this.nodes.width - 1;
    return (word) => {
      const found = table.vectorOf(word);
      return zeros(this.nodes.width).map((_, column) => {
        if (!found) return 0;
        let sum = 0;
        for (let i = 0; i < size; i++) sum += found.levels[i] * weights[column * (size + 1) + i];
        return sum * found.step + weights[column * (size + 1) + size];
      });
    };
  }
}

// Lattices

const FORBIDDEN = -1e100;

/**
 * The first place of the greatest.
 * @param {ArrayLike<number>} numbers
 */
function argmax(numbers) {
  let top = 0;
  for (let i = 1; i < numbers.length; i++) if (numbers[i] > numbers[top]) top = i;
  return top;
}

/** @param {number[]} numbers */
function sumOf(numbers) {
  let sum = 0;
  for (let i = 0; i < numbers.length; i++) sum += numbers[i];
  return sum;
}

/**
 * @param {number[]} numbers
 * @param {number} factor
 */
function scale(numbers, factor) {
  for (let i = 0; i < numbers.length; i++) numbers[i] *= factor;
}

/**
 * @param {number[]} numbers They are changed, and returned.
 * @param {number[]} factors
 */
function multiply(numbers, factors) {
  for (let i = 0; i < numbers.length; i++) numbers[i] *= factors[i];
  return numbers;
}

/**
 * @param {number[]} numbers
 * @param {number[]} more
 */
function add(numbers, more) {
  for (let i = 0; i < numbers.length; i++) numbers[i] += more[i];
}

/**
 * The product of each row with the vector. Two rows at a time keep the processor busy.
 * @param {number[][]} rows
 * @param {number[]} vector
 */
function times(rows, vector) {
  const products = zeros(rows.length);
  for (let n = 0, m = rows.length - 1; n <= m; n++, m--) {
    const upper = rows[n];
    const lower = rows[m];
    let one = 0;
    let other = 0;
    for (let i = 0; i < vector.length; i++) {
      one += upper[i] * vector[i];
      other += lower[i] * vector[i];
    }
    products[n] = one;
    products[m] = other;
  }
  return products;
}

/**
 * The exponentials, as shares of that of `top`.
 * @param {number[]} scores
 */
function exponentials(scores, top = scores[argmax(scores)]) {
  const found = zeros(scores.length);
  for (let i = 0; i < scores.length; i++) found[i] = Math.exp(scores[i] - top);
  return found;
}

/** @param {number[][]} rows */
function transposed(rows) {
  const columns = rows[0].map(() => zeros(rows.length));
  rows.forEach((row, a) => row.forEach((number, b) => (columns[b][a] = number)));
  return columns;
}

/** The scores from the cells of one token to those of the next. */
class Transitions {
  /** @param {number[][]} rows */
  constructor(rows) {
    const top = Math.max(...rows.map((row) => row[argmax(row)]));
    this.rows = rows;
    this.columns = transposed(rows);
    this.weights = mapped(rows, (row) => exponentials(row, top));
    this.arrivals = transposed(this.weights);
    /** The most by which a step to each cell can beat one to this cell. */
    this.margins = memo((/** @type {number} */ cell) =>
      this.columns.map((column) => Math.max(...column.map((score, a) => score - rows[a][cell]))),
    );
  }
}

/** How labels mark chunks, by conlleval's rules. */
class Chunker {
  /** @param {any} rules */
  constructor(rules) {
    /** @type {string[]} */ this.types = rules.types;
    /** @type {number[]} */ this.typeOf = rules.type_of;
    /** @type {boolean[]} */ this.opens = rules.opens;
    /** @type {boolean[]} */ this.closes = rules.closes;
  }

  /**
   * @param {number} before
   * @param {number} label
   */
  goesOn(before, label) {
    return this.typeOf[before] === this.typeOf[label] && !this.closes[before] && !this.opens[label];
  }

  /** @param {number[]} labels */
  chunks(labels) {
    const found = [];
    for (let start = 0, end = 1; end <= labels.length; end++) {
      if (end < labels.length && this.goesOn(labels[end - 1], labels[end])) continue;
      const kind = this.typeOf[labels[start]];
      if (kind >= 0) found.push({ start, end, kind });
      start = end;
    }
    return found;
  }
}

class Lattice {
  /**
   * @param {Chain} chain
   * @param {number[][]} shown For each token, the label that each cell shows.
   * @param {number[][]} nodes And its score.
   * @param {Transitions[]} edges That of token t leads to t + 1.
   */
  constructor(chain, shown, nodes, edges) {
    this.chain = chain;
    this.shown = shown;
    this.nodes = nodes;
    this.edges = edges;
    // At each token, the forward sums add up to 1, and so do their products with the backward ones.
    /** @type {number[][]} */ this.factors = [];
    /** @type {number[][]} */ this.forward = [];
    /** @type {number[][]} */ this.backward = [];
    this.bests = this.search();
    if (chain.threshold) this.labels = this.byThreshold(chain.threshold, chain.chunkers[0]);
    else this.labels = chain.isPosterior ? this.marginals().map(argmax) : this.bestLabels();
  }

  /** For each token, by label. */
  marginals() {
    this.sum();
    return this.shown.map((shown, t) => {
      const found = zeros(this.chain.labels);
      shown.forEach(
        (label, cell) => (found[label] += this.forward[t][cell] * this.backward[t][cell]),
      );
      return found;
    });
  }

  /** With the outer ones first. */
  chunks() {
    const found = this.chain.chunkers.flatMap((chunker) =>
      chunker.chunks(this.labels).map(({ start, end, kind }) => {
        const confidence =
          Math.max(Math.round(this.chance(chunker, start, end, kind) * 1e6), 0) / 1e6;
        return { start, end, kind, type: chunker.types[kind], confidence };
      }),
    );
    /** @type {(a: typeof found[0], b: typeof found[0]) => number} */
    const order = (a, b) => a.start - b.start || b.end - a.end || a.kind - b.kind;
    return found.sort(order).filter((one, n) => !n || order(found[n - 1], one));
  }

  /**
   * Each cell's best score from there on, by Viterbi's search. It passes over the cells that no
   * earlier cell can prefer.
   */
  search() {
    const bests = this.nodes.slice();
    for (let t = bests.length - 1; t > 0; t--) {
      const best = bests[t];
      const { columns, margins } = this.edges[t - 1];
      const top = argmax(best);
      const margin = margins(top);
      const step = columns[top].slice();
      for (let cell = 0; cell < best.length; cell++) {
        const lag = best[cell] - best[top];
        if (cell === top || lag + margin[cell] < 0) continue;
        for (let a = 0; a < step.length; a++) step[a] = Math.max(step[a], columns[cell][a] + lag);
      }
      add(step, this.nodes[t - 1]);
      bests[t - 1] = step;
    }
    if (bests.some((best) => best[argmax(best)] < FORBIDDEN / 2)) {
      throw new RangeError("no labelling follows the transitions that the model allows");
    }
    return bests;
  }

  bestLabels() {
    let cell = 0;
    return mapped(this.bests, (best, t) => {
      const steps = t ? this.edges[t - 1].rows[cell] : zeros(best.length);
      cell = 0;
      for (let b = 1; b < best.length; b++)
        if (best[b] + steps[b] > best[cell] + steps[cell]) cell = b;
      return this.shown[t][cell];
    });
  }

  /**
   * Forward-backward. If the scores are too far apart for that, each cell's transitions are first
   * made relative to its best way on, which changes no probability.
   */
  sum() {
    if (this.backward.length || this.trySums()) return;
    this.edges = mapped(this.edges, (edge, t) => {
      const rows = mapped(edge.rows, (row) => {
        const scores = mapped(row, (score, b) => score + this.bests[t + 1][b]);
        const top = scores[argmax(scores)];
        return mapped(scores, (score) => score - top);
      });
      return new Transitions(rows);
    });
    this.nodes = mapped(this.bests, (best, t) => (t ? zeros(best.length) : best));
    this.trySums();
  }

  trySums() {
    const { edges, nodes } = this;
    const factors = (this.factors = mapped(nodes, (node) => exponentials(node)));
    const forward = (this.forward = mapped(factors, (own) => own.slice()));
    for (let t = 0; t < nodes.length; t++) {
      if (t) multiply(forward[t], times(edges[t - 1].arrivals, forward[t - 1]));
      const total = sumOf(forward[t]);
      if (total < 1e-100) return false;
      scale(forward[t], 1 / total);
      scale(factors[t], 1 / total);
    }
    const backward = [zeros(nodes[edges.length].length).fill(1)];
    for (let t = edges.length, n = 0; t > 0; t--, n++) {
      backward.push(times(edges[t - 1].weights, multiply(backward[n].slice(), factors[t])));
    }
    this.backward = backward.reverse();
    return backward.every((sums) => sumOf(sums) < 1e150);
  }

  /**
   * The labels of the chunks that are likely enough; where they overlap, the likeliest.
   * @param {{least: number, gap: number, spelling: number[], is_iob1: boolean}} rule
   * @param {Chunker} chunker
   */
  byThreshold({ least, gap, spelling, is_iob1: isIob1 }, chunker) {
    const kinds = this.shown.map(() => -1);
    const places = kinds.map(() => 0); // in the spelling
    for (const { start, end, kind } of this.likely(chunker, least)) {
      const touches = kinds[start - 1] === kind || kinds[end] === kind;
      if (kinds.slice(start, end).some((own) => own >= 0) || (touches && gap)) continue;
      kinds.fill(kind, start, end);
      places.fill(4 * kind + 1, start, end);
      places[start] += 1;
      places[end - 1] += 2;
    }
    return mapped(places, (place, t) => {
      const isApart = isIob1 && place > 0 && place % 2 === 0 && kinds[t - 1] !== kinds[t];
      return spelling[isApart ? place - 1 : place];
    });
  }

  /**
   * The likeliest first. A chunk is no likelier than its beginning.
   * @param {Chunker} chunker
   * @param {number} least
   */
  likely(chunker, least) {
    const found = [];
    for (const [start, marginals] of this.marginals().entries()) {
      const hopes = zeros(chunker.types.length + 1);
      marginals.forEach((marginal, label) => (hopes[chunker.typeOf[label] + 1] += marginal));
      for (let kind = 0; kind < chunker.types.length; kind++) {
        if (hopes[kind + 1] < least) continue;
        let mass = this.opening(chunker, start, kind);
        for (let end = start + 1, hope = this.share(mass, start); hope >= least; end++) {
          mass = this.carried(chunker, mass, end, kind);
          const longer = this.share(mass, end);
          if (hope - longer >= least) found.push({ start, end, kind, chance: hope - longer });
          hope = longer;
        }
      }
    }
    return found.sort((a, b) => b.chance - a.chance);
  }

  /**
   * The paths on which a chunk goes on, less those on which it begins or ends elsewhere.
   * @param {Chunker} chunker
   * @param {number} start
   * @param {number} end
   * @param {number} kind
   */
  chance(chunker, start, end, kind) {
    this.sum();
    let mass = this.opening(chunker, start, kind);
    for (let t = start + 1; t < end; t++) mass = this.carried(chunker, mass, t, kind);
    return this.share(mass, end - 1) - this.share(this.carried(chunker, mass, end, kind), end);
  }

  /**
   * The forward sums of the paths on which a chunk of the type begins there.
   * @param {Chunker} chunker
   * @param {number} start
   * @param {number} kind
   */
  opening(chunker, start, kind) {
    const shown = this.shown[start];
    const mass = start
      ? this.carried(chunker, this.forward[start - 1], start, kind)
      : zeros(shown.length);
    for (let cell = 0; cell < mass.length; cell++) {
      mass[cell] =
        chunker.typeOf[shown[cell]] === kind ? this.forward[start][cell] - mass[cell] : 0;
    }
    return mass;
  }

  /**
   * To token t, if there is one, by only the steps on which a chunk of the type goes on.
   * @param {Chunker} chunker
   * @param {number[]} mass
   * @param {number} t
   * @param {number} kind
   */
  carried(chunker, mass, t, kind) {
    if (t === this.shown.length) return zeros(0);
    const [before, shown, found] = [this.shown[t - 1], this.shown[t], zeros(this.shown[t].length)];
    for (let b = 0; b < shown.length; b++) {
      for (let a = 0; chunker.typeOf[shown[b]] === kind && a < before.length; a++) {
        if (!chunker.goesOn(before[a], shown[b])) continue;
        found[b] += mass[a] * this.edges[t - 1].weights[a][b] * this.factors[t][b];
      }
    }
    return found;
  }

  /**
   * The probability of the paths that have these forward sums at token t.
   * @param {number[]} mass
   * @param {number} t
   */
  share(mass, t) {
    let total = 0;
    for (let cell = 0; cell < mass.length; cell++) total += mass[cell] * this.backward[t][cell];
    return total;
  }
}

/**
 * For each list of places, the sum of those scores.
 * @param {number[]} scores
 * @param {number[][]} lists
 */
function sumsAt(scores, lists) {
  const sums = zeros(lists.length);
  for (let n = 0; n < lists.length; n++) for (const place of lists[n]) sums[n] += scores[place];
  return sums;
}

/**
 * Builds lattices. A transition is scored by the links between the units of its two states, which
 * are each state itself and the parts of its label.
 */
class Chain {
  /** @param {any} model */
  constructor(model) {
    const { edges } = (this.template = new Template(model));
    /** @type {number} */ this.labels = model.labels.length;
    /** @type {number} */ this.beam = model.beam;
    /** @type {number[]} */ this.shown = model.shown;
    /** @type {number[][]} */ this.units = model.units;
    /** @type {number[][]} */ this.columns = model.node_columns;
    /** @type {boolean[][]} */ this.ends = [model.may_start, model.may_stop];
    this.chunkers = /** @type {any[]} */ (model.chunkers).map((rules) => new Chunker(rules));
    this.isPosterior = Boolean(model.is_posterior);
    this.threshold = model.threshold;
    this.states = this.units.map((_, state) => state);
    this.linkStarts = arrayOf(model.link_starts);
    this.linkTargets = arrayOf(model.link_targets);
    this.linkColumns = arrayOf(model.link_columns);
    this.isFixed = edges.lines.every((line) => !line.reads.length);
    this.byLink = memo(
      (/** @type {string} */ attributes) => {
        const scores = zeros(edges.width);
        for (const [row, factor] of JSON.parse(attributes)) edges.add(scores, row, factor);
        return scores;
      },
      Math.ceil((1 << 20) / edges.width),
    );
    this.matrices = memo(
      (/** @type {string} */ key) => this.transitions(this.byLink(key), this.states, this.states),
      Math.ceil((1 << 19) / this.states.length ** 2),
    );
  }

  /**
   * @param {string[][]} rows
   * @param {number} first
   * @param {Map<Value, any[]>[]} past
   */
  lattice(rows, first, past) {
    const { template } = this;
    const [sentence, scores] = template.score(rows, first, past);
    const keyAt = (/** @type {number} */ t) =>
      JSON.stringify(template.attributes(template.edges, sentence, t));
    const fixed = this.isFixed ? keyAt(0) : null;
    const keys = mapped(rows, (_, t) => fixed ?? keyAt(t));
    if (this.beam) return this.pruned(scores, keys);
    const nodes = mapped(scores, (own) => sumsAt(own, this.columns));
    [nodes[0], nodes[nodes.length - 1]].forEach((node, end) => {
      for (const state of this.states) if (!this.ends[end][state]) node[state] += FORBIDDEN;
    });
    return new Lattice(
      this,
      mapped(rows, () => this.shown),
      nodes,
      mapped(keys.slice(1), this.matrices),
    );
  }

  /**
   * @param {number} unit
   * @param {(target: number, column: number) => void} visit
   */
  eachLink(unit, visit) {
    for (let link = this.linkStarts[unit]; link < this.linkStarts[unit + 1]; link++) {
      visit(this.linkTargets[link], this.linkColumns[link]);
    }
  }

  /**
   * In an exact lattice, a state may follow only one that has a link to it.
   * @param {number[]} byLink
   * @param {number[]} before
   * @param {number[]} after
   */
  transitions(byLink, before, after) {
    const targets = after.map((state) => this.units[state]);
    const rows = before.map((state) => {
      const byUnit = zeros(this.linkStarts.length).fill(
        this.beam ? 0 : FORBIDDEN,
        0,
        this.states.length,
      );
      this.eachLink(state, (target) => (byUnit[target] = 0));
      for (const unit of this.units[state]) {
        this.eachLink(unit, (target, column) => (byUnit[target] += byLink[column]));
      }
      return sumsAt(byUnit, targets);
    });
    return new Transitions(rows);
  }

  /**
   * From the left, each token keeps the labels that look best after those of the last. A label's
   * merit is the score of the best path to it, less that of the best to any.
   * @param {number[][]} scores
   * @param {string[]} keys
   */
  pruned(scores, keys) {
    const [shown, nodes] = /** @type {number[][][]} */ ([[], []]);
    /** @type {Transitions[]} */
    const edges = [];
    let merits = zeros(0);
    scores.forEach((own, t) => {
      const [hoped, before, byLink] = [own.slice(), shown[t - 1] ?? [], this.byLink(keys[t])];
      for (const unit of t ? this.units[before[0]] : []) {
        this.eachLink(unit, (target, column) => (hoped[target] += byLink[column]));
      }
      for (let n = 1; n < before.length && merits[n] >= -8; n++) {
        this.eachLink(before[n], (target, column) => {
          hoped[target] = Math.max(hoped[target], own[target] + merits[n] + byLink[column]);
        });
      }
      const [ranks, node] = [sumsAt(hoped, this.columns), sumsAt(own, this.columns)];
      const kept = [...this.states].sort((a, b) => ranks[b] - ranks[a]).slice(0, this.beam);
      const steps = t ? this.transitions(byLink, before, kept).columns : [];
      kept.forEach((label, n) => {
        ranks[label] =
          node[label] + (t ? Math.max(...steps[n].map((step, a) => step + merits[a])) : 0);
      });
      shown.push(kept.sort((a, b) => ranks[b] - ranks[a]));
      nodes.push(kept.map((label) => node[label]));
      merits = kept.map((label) => ranks[label] - ranks[kept[0]]);
      if (t) edges.push(this.transitions(byLink, before, kept));
    });
    return new Lattice(this, shown, nodes, edges);
  }
}

// Input and output

/** @param {Row} row */
function cellsOf(row) {
  const cells = typeof row === "string" ? [row] : row;
  if (Array.isArray(cells) && cells.every((cell) => ["string", "number"].includes(typeof cell))) {
    return cells.map(String);
  }
  throw new TypeError(`${JSON.stringify(row)} cannot be a row; give a string, or an array of them`);
}

class Tagger {
  /** @param {any} model */
  constructor(model) {
    /** @type {string[]} */ this.labels = model.labels;
    this.learnt = this.labels.slice(0, model.learnt); // a threshold may add others
    /** @type {string} */ this.mark = model.mark;
    /** @type {number} */ this.columns = model.columns;
    /** @type {[number, number, number, boolean] | null} */ this.word = model.word;
    this.hasChunks = Boolean(model.has_chunks);
    this.areWords = Boolean(model.are_words);
    this.readsAll = model.sources.some((/** @type {any[]} */ source) => source[0] === "every");
    this.tokeniser = model.tokeniser ? new Tokeniser(model.tokeniser) : null;
    this.chain = new Chain(model);
  }

  /**
   * The rows, and their lattice. A -DOCSTART- has none, and parts those around it.
   * @param {Iterable<Row>} rows
   */
  sentences(rows) {
    if (typeof rows !== "object" || !rows?.[Symbol.iterator]) {
      throw new TypeError("give an array with a row for each token, or give raw text to tagText");
    }
    const all = Array.from(rows, cellsOf);
    const isMark = (/** @type {number} */ at) => all[at][0] === "-DOCSTART-";
    const found = [];
    for (let first = 0, end = 1; end <= all.length; end++) {
      if (end < all.length && !isMark(first) && !isMark(end)) continue;
      const cells = isMark(first) ? [] : this.narrowed(all.slice(first, end));
      found.push({
        first,
        cells,
        lattice: isMark(first) ? null : this.chain.lattice(cells, 0, []),
      });
      first = end;
    }
    return found;
  }

  /**
   * To the columns that the model reads.
   * @param {string[][]} rows
   */
  narrowed(rows) {
    const shortest = rows.reduce((one, other) => (other.length < one.length ? other : one));
    if (shortest.length < this.columns) {
      const row = JSON.stringify(shortest);
      throw new RangeError(`the row ${row} is too short; the model reads ${this.columns} columns`);
    }
    const word = this.wordColumn(rows, shortest.length);
    return this.readsAll ? rows : mapped(rows, (row) => row.slice(word, word + this.columns));
  }

  /**
   * The first, unless the rows are laid out as the training data's were.
   * @param {string[][]} rows
   * @param {number} width
   */
  wordColumn(rows, width) {
    if (!this.word || width === this.columns) return 0;
    const [word, least, most, areNumbered] = this.word;
    const fits = least <= width && width <= most;
    if (fits && (!areNumbered || rows.every((row) => /^\d/.test(row[word - 1])))) return word;
    // Numbers of rows may follow the name of their sentence.
    const [first = [], after] = rows[0]
      .slice(0, width)
      .map((_, column) => rows.map((row) => row[column]))
      .filter((cells) => new Set(cells).size > 1);
    const numbers = first.filter((cell) => /^\d{1,9}$/.test(cell)).map(Number);
    const counts =
      2 * numbers.length > rows.length && numbers.every((n, i) => n === numbers[0] + i);
    if (areNumbered || (counts && after)) {
      throw new RangeError(
        "it is not clear which column holds the words; give only the columns that the model reads," +
          " from the word on",
      );
    }
    return 0;
  }

  /**
   * @param {string} text
   * @returns {TextSpan[]}
   */
  spansIn(text) {
    if (typeof text !== "string")
      throw new TypeError(`the text is ${typeof text}; give one string`);
    if (!this.tokeniser) {
      throw new RangeError(
        `the model reads ${this.columns} columns, and not raw text; give them to tag`,
      );
    }
    const places = this.tokeniser.tokens(text);
    const isPlain = !/[\p{Cc}\p{Cs}]/u.test(text);
    const rows = mapped(places, ([begin, end]) => [
      isPlain ? text.slice(begin, end) : asCell(text.slice(begin, end)),
    ]);
    const firsts = this.tokeniser.sentences(text, places);
    const found = [];
    /** @type {Map<Value, any[]>[]} */
    const past = [];
    for (let n = 1; n < firsts.length; n++) {
      const first = firsts[n - 1];
      for (const chunk of this.chain.lattice(rows.slice(first, firsts[n]), first, past).chunks()) {
        const { type, confidence } = chunk;
        for (let start = first + chunk.start, end = start + 1; end <= first + chunk.end; end++) {
          // Words were learnt from text that had lost its spaces.
          const goesOn =
            end < first + chunk.end && !(this.areWords && places[end - 1][1] < places[end][0]);
          if (goesOn) continue;
          const [low, high] = [places[start][0], places[end - 1][1]];
          found.push({
            start,
            end,
            type,
            text: text.slice(low, high),
            start_char: low,
            end_char: high,
            confidence,
          });
          start = end;
        }
      }
    }
    return found;
  }
}

/** @type {any} */
const MODEL = null;

// What Python knows of characters, and JavaScript does not.
const DIGITS = new Set(MODEL.digits);
/** @type {Map<string, string>} */
const TITLES = new Map(MODEL.titles);
const tagger = new Tagger(MODEL);
