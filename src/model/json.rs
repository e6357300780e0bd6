//! Reading JSON that other clients had a hand in.

use std::borrow::Cow;

use serde::de::DeserializeOwned;

/// `serde_json` takes an object with such a key for one of its own types, and refuses or misreads it.
pub(crate) const RESERVED_PREFIX: &str = "$serde_json::private::";

/// Parses `bytes`, [mended](mend) if need be.
pub(crate) fn parse<T: DeserializeOwned>(bytes: &[u8]) -> serde_json::Result<T> {
    let text = match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => String::from_utf8_lossy(bytes),
    };
    serde_json::from_str(&text).or_else(|error| match mend(&text) {
        Cow::Owned(mended) => serde_json::from_str(&mended),
        Cow::Borrowed(_) => Err(error),
    })
}

/// Puts U+FFFD where valid JSON would fail the parser, and with it a whole answer: in place of half
/// a surrogate pair, as JavaScript leaves when it cuts an emoji, and before a reserved key.
pub(crate) fn mend(text: &str) -> Cow<'_, str> {
    let mut mended = Cow::Borrowed(text);
    if memchr::memchr2(b'\\', b'$', text.as_bytes()).is_some() {
        mend_surrogates(text, &mut mended);
        if let Some(defused) = defuse_keys(&mended) {
            mended = defused.into();
        }
    }
    mended
}

fn mend_surrogates(text: &str, mended: &mut Cow<str>) {
    let unit_at =
        |at: usize| u16::from_str_radix(text.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    let mut at = 0;
    while let Some(found) = text.as_bytes().get(at..).and_then(|rest| memchr::memchr(b'\\', rest)) {
        at += found;
        at += match (unit_at(at), unit_at(at + 6)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => 12,
            (Some(0xD800..=0xDFFF), _) => {
                mended.to_mut().replace_range(at..at + 6, "\\ufffd");
                6
            }
            _ => 2,
        };
    }
}

/// `None` if no key is reserved. A key can be spelt with escapes, and a value is left as it is.
fn defuse_keys(text: &str) -> Option<String> {
    let (mut defused, mut copied, mut from) = (String::new(), 0, 0);
    while let Some((open, close)) = next_string(text.as_bytes(), from) {
        from = close + 1;
        let is_reserved = text[open + 1..].starts_with(['$', '\\'])
            && text[from..].trim_start().starts_with(':')
            && serde_json::from_str(&text[open..from])
                .is_ok_and(|key: String| key.starts_with(RESERVED_PREFIX));
        if is_reserved {
            defused.extend([&text[copied..=open], "\u{fffd}"]);
            copied = open + 1;
        }
    }
    (copied > 0).then(|| defused + &text[copied..])
}

/// Where the quotes of the first string from `from` on stand.
fn next_string(json: &[u8], from: usize) -> Option<(usize, usize)> {
    let open = from + memchr::memchr(b'"', json.get(from..)?)?;
    let mut at = open + 1;
    loop {
        at += memchr::memchr2(b'"', b'\\', json.get(at..)?)?;
        if json[at] == b'"' {
            return Some((open, at));
        }
        at += 2;
    }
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

    #[test]
    fn a_reserved_key_is_defused_however_it_is_spelt_and_no_value_is() {
        let key = format!("{RESERVED_PREFIX}RawValue");
        let quoting = format!("\"{key}\":");
        let json = format!(r#"[{{"\u0024{}" : "{key}"}}, {quoting:?}, {{"$": 1}}]"#, &key[1..]);
        let expected = serde_json::json!([{format!("\u{fffd}{key}"): key}, quoting, {"$": 1}]);
        assert_eq!(parse::<serde_json::Value>(json.as_bytes()).unwrap(), expected);
    }
}
