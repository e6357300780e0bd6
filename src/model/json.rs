//! Reading JSON that other clients had a hand in.

use serde::de::DeserializeOwned;

/// Parses `bytes`, reading broken text as U+FFFD.
///
/// A JavaScript client that cuts a string in the middle of an emoji stores half a surrogate pair.
/// One such name must not fail the whole page that it is on.
pub(crate) fn parse<T: DeserializeOwned>(bytes: &[u8]) -> serde_json::Result<T> {
    let text = match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => String::from_utf8_lossy(bytes),
    };
    serde_json::from_str(&text).or_else(|error| match mend_surrogates(&text) {
        Some(mended) => serde_json::from_str(&mended),
        None => Err(error),
    })
}

/// `None` if there was nothing to mend.
fn mend_surrogates(text: &str) -> Option<String> {
    let unit_at =
        |at: usize| u16::from_str_radix(text.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    let mut mended: Option<String> = None;
    let mut at = 0;
    while let Some(found) =
        text.as_bytes().get(at..).and_then(|rest| rest.iter().position(|b| *b == b'\\'))
    {
        at += found;
        at += match (unit_at(at), unit_at(at + 6)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => 12,
            (Some(0xD800..=0xDFFF), _) => {
                mended.get_or_insert_with(|| text.to_owned()).replace_range(at..at + 6, "\\ufffd");
                6
            }
            _ => 2,
        };
    }
    mended
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_broken_text_is_replaced() {
        let texts: Vec<String> = parse(br#"["a\ud83d", "\ude00\ud83d\ude00", "\\ud83d"]"#).unwrap();
        assert_eq!(texts, ["a\u{fffd}", "\u{fffd}😀", "\\ud83d"]);
        assert_eq!(parse::<String>(b"\"a\xff\"").unwrap(), "a\u{fffd}");
        assert!(parse::<String>("\"\\é".as_bytes()).is_err());
    }
}
