//! What a search takes for the words of a text, whatever their case and accents.

use std::{iter, ops::Range};

use icu_normalizer::{DecomposingNormalizerBorrowed, properties::CanonicalCompositionBorrowed};
use icu_properties::{
    CodePointMapData, CodePointSetData,
    props::{DefaultIgnorableCodePoint, GeneralCategory, GeneralCategoryGroup, LineBreak, Script},
};
use smallvec::SmallVec;
use unicode_segmentation::UnicodeSegmentation;

/// The index knows a word by its starts up to this many characters.
const LONGEST_TERM: usize = 12;
/// One ligature stands for 18 characters, which would multiply the work on a hostile text.
const LONGEST_EXPANSION: usize = 4;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Class {
    #[default]
    Separator,
    /// Part of a word, which is found by its start.
    Letter,
    /// Of a script without spaces, or an emoji. A run of these is found by any part.
    Unspaced,
}

impl Class {
    fn of(c: char) -> Self {
        if c.is_ascii() {
            return if c.is_ascii_alphanumeric() { Self::Letter } else { Self::Separator };
        }
        let category = CodePointMapData::<GeneralCategory>::new().get(c);
        if category == GeneralCategory::OtherSymbol {
            Self::Unspaced
        } else if !c.is_alphanumeric() && !GeneralCategoryGroup::Mark.contains(category) {
            Self::Separator
        } else if matches!(c, '\u{3040}'..='\u{31ff}')
            || CodePointMapData::<Script>::new().get(c) == Script::Han
            || CodePointMapData::<LineBreak>::new().get(c) == LineBreak::ComplexContext
        {
            Self::Unspaced
        } else {
            Self::Letter
        }
    }
}

/// The vowel signs of Indic scripts and the voicing of kana are marks too, but make another word.
fn is_disregarded(c: char) -> bool {
    let is_mark =
        || CodePointMapData::<GeneralCategory>::new().get(c) == GeneralCategory::NonspacingMark;
    match c {
        // Accents, the Arabic stretching stroke, and skin tones.
        '\u{300}'..='\u{36f}'
        | '\u{1ab0}'..='\u{1aff}'
        | '\u{1dc0}'..='\u{1dff}'
        | '\u{20d0}'..='\u{20ff}'
        | '\u{640}'
        | '\u{1f3fb}'..='\u{1f3ff}' => true,
        // The vowel points of Hebrew and Arabic.
        '\u{590}'..='\u{6ff}' if is_mark() => true,
        // A space of no width still parts two words.
        '\u{200b}' => false,
        _ => CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(c),
    }
}

/// A text as its words and unspaced runs, each after one space. Its ASCII is letters and digits.
#[derive(Debug, Default)]
pub(super) struct Words {
    folded: String,
    last: Class,
}

impl Words {
    pub(super) fn of(text: &str) -> Self {
        let mut words = Self { folded: String::with_capacity(text.len() + 1), ..Self::default() };
        words.read(text);
        words
    }

    /// What the index lists the text under, with repeats: each start of a word, and each one or
    /// two characters of an unspaced run.
    pub(super) fn terms(&self) -> impl Iterator<Item = &str> {
        self.runs().flat_map(|run| {
            let (places, longest) =
                if is_unspaced(run) { (usize::MAX, 2) } else { (1, LONGEST_TERM) };
            run.char_indices().take(places).flat_map(move |(at, _)| starts(&run[at..], longest))
        })
    }

    fn runs(&self) -> impl Iterator<Item = &str> {
        self.folded.split(' ').skip(1)
    }

    fn read(&mut self, text: &str) {
        for c in text.chars() {
            if c.is_ascii() {
                self.push(c.to_ascii_lowercase());
                continue;
            }
            let parts: SmallVec<[char; LONGEST_EXPANSION]> =
                DecomposingNormalizerBorrowed::new_nfkd().normalize_iter(iter::once(c)).collect();
            let parts = if parts.len() > LONGEST_EXPANSION { &[c][..] } else { &parts };
            for part in parts.iter().flat_map(|part| part.to_lowercase()) {
                self.fold(part);
            }
        }
    }

    /// `c` is decomposed and in lower case.
    fn fold(&mut self, c: char) {
        let plain = match c {
            'ß' => "ss",
            'æ' => "ae",
            'œ' => "oe",
            'ø' => "o",
            'ł' => "l",
            'đ' => "d",
            'ħ' => "h",
            'ı' => "i",
            'ς' => "σ",
            // Katakana as hiragana.
            '\u{30a1}'..='\u{30f6}' => {
                return self.push(char::from_u32(u32::from(c) - 0x60).unwrap_or(c));
            }
            '\u{3099}' | '\u{309a}' => return self.voice(c),
            _ if is_disregarded(c) => "",
            _ => return self.push(c),
        };
        plain.chars().for_each(|c| self.push(c));
    }

    fn voice(&mut self, mark: char) {
        let kana = self.folded.chars().next_back().filter(|_| self.last == Class::Unspaced);
        let voiced = kana.and_then(|kana| CanonicalCompositionBorrowed::new().compose(kana, mark));
        if let Some(voiced) = voiced {
            self.folded.pop();
            self.folded.push(voiced);
        }
    }

    fn push(&mut self, c: char) {
        let class = Class::of(c);
        if class != Class::Separator {
            if class != self.last {
                self.folded.push(' ');
            }
            self.folded.push(c);
        }
        self.last = class;
    }
}

fn is_unspaced(run: &str) -> bool {
    run.starts_with(|c| Class::of(c) == Class::Unspaced)
}

/// Shortest first.
fn starts(run: &str, longest: usize) -> impl Iterator<Item = &str> {
    run.char_indices().take(longest).map(|(at, c)| &run[..at + c.len_utf8()])
}

/// What a user has typed. A text matches if it has all of the words, in any order.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct SearchQuery {
    /// To be found in [`Words`], longest first. A word keeps its space, which ties it to a start.
    needles: Vec<String>,
}

impl SearchQuery {
    pub(crate) fn new(typed: &str) -> Self {
        let needle = |run: &str| if is_unspaced(run) { run.to_owned() } else { format!(" {run}") };
        let mut needles: Vec<_> = Words::of(typed).runs().map(needle).collect();
        needles.sort_unstable_by(|a, b| b.len().cmp(&a.len()).then_with(|| a.cmp(b)));
        needles.dedup();
        Self { needles }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.needles.is_empty()
    }

    /// Every text that matches has all of these among its [`Words::terms`].
    pub(super) fn terms(&self) -> impl Iterator<Item = &str> {
        self.needles.iter().flat_map(|needle| {
            let (run, places, longest) = match needle.strip_prefix(' ') {
                Some(word) => (word, 1, LONGEST_TERM),
                None => (needle.as_str(), needle.chars().count().max(2) - 1, 2),
            };
            let places = run.char_indices().take(places);
            places.filter_map(move |(at, _)| starts(&run[at..], longest).last())
        })
    }

    pub(crate) fn matches(&self, text: &str) -> bool {
        let words = Words::of(text);
        self.needles.iter().all(|needle| words.folded.contains(needle))
    }

    /// The bytes of `text` that match, as whole graphemes, in order and apart from each other.
    pub(crate) fn ranges(&self, text: &str) -> Vec<Range<usize>> {
        // With each grapheme, how long the folded text is after it.
        let (mut words, mut graphemes) = (Words::default(), Vec::new());
        for (at, grapheme) in text.grapheme_indices(true) {
            words.read(grapheme);
            graphemes.push((words.folded.len(), at..at + grapheme.len()));
        }
        let mut is_matched = vec![false; words.folded.len()];
        for needle in &self.needles {
            for (at, _) in words.folded.match_indices(needle) {
                is_matched[at + usize::from(needle.starts_with(' '))..at + needle.len()].fill(true);
            }
        }
        let (mut ranges, mut from) = (Vec::<Range<usize>>::new(), 0);
        for (to, grapheme) in graphemes {
            let is_hit = is_matched.get(from..to).is_some_and(|bytes| bytes.contains(&true));
            // Such as a soft hyphen in the middle of a match.
            let is_inside = from == to && is_matched.get(to) == Some(&true);
            match ranges.last_mut().filter(|last| last.end == grapheme.start) {
                Some(last) if is_hit || is_inside => last.end = grapheme.end,
                _ => ranges.extend(is_hit.then_some(grapheme)),
            }
            from = to;
        }
        ranges
    }
}
