//! RE2 expressions for sets of channel ids, kept short because a token travels in every request.
//!
//! None matches a `*`, which in a subscription would stand for channels that are left out.

use std::collections::BTreeMap;

use crate::conventions::{
    DIRECT_PREFIX,
    digests::{DIGEST_CHARS, digest},
};
use crate::model::UserId;

/// So much of a digest tells a peer who is left out from the user's other peers.
const TELLING_CHARS: usize = 10;

/// Makes text match only itself.
pub(crate) fn escape(text: &str) -> String {
    text.chars()
        .flat_map(|c| r"\.+*?()|[]{}^$".contains(c).then_some('\\').into_iter().chain([c]))
        .collect()
}

pub(crate) fn either(expressions: &[String]) -> String {
    match expressions {
        [only] => only.clone(),
        _ => format!("(?:{})", expressions.join("|")),
    }
}

/// Exactly these ids, of which there is at least one.
pub(crate) fn one_of<'a>(ids: impl IntoIterator<Item = &'a str>) -> String {
    either(&alternatives(&ids.into_iter().collect::<Vec<_>>()))
}

/// What ids have in common at their start is written once, where that is shorter.
fn alternatives(ids: &[&str]) -> Vec<String> {
    let mut all = Vec::from_iter(ids.contains(&"").then(String::new));
    for (first, rests) in by_first_char(ids) {
        let (first, rests) = (escape(first), alternatives(&rests));
        let shared = format!("{first}{}", either(&rests));
        let apart: Vec<_> = rests.iter().map(|rest| format!("{first}{rest}")).collect();
        all.extend(if shared.len() <= apart.join("|").len() { vec![shared] } else { apart });
    }
    all
}

/// Every id that starts with `prefix`, apart from these and their presence.
pub(crate) fn starting_with(prefix: &str, apart_from: &[&str]) -> String {
    let rests = apart_from.iter().filter_map(|id| id.strip_prefix(prefix));
    let rests: Vec<_> =
        rests.flat_map(|rest| [rest.to_owned(), format!("{rest}-pnpres")]).collect();
    let rests: Vec<_> = rests.iter().map(String::as_str).collect();
    if rests.is_empty() {
        return format!("{}[^*]*", escape(prefix));
    }
    let starts = rests.iter().flat_map(|rest| rest.char_indices().map(|(at, _)| &rest[..at]));
    let starts: Vec<_> = starts.filter(|start| !rests.contains(start)).collect();
    let mut others = alternatives(&starts);
    others.push(format!("{}[^*]*", departing(&rests, true)));
    format!("{}{}", escape(prefix), either(&others))
}

/// The user's direct conversations, apart from those with the users who have these digests.
pub(crate) fn directs_of(user: &UserId, apart_from: &[&str]) -> String {
    let me = digest(user.as_str());
    let peer = |is_first: bool| {
        let others =
            apart_from.iter().filter(|peer| (**peer <= me.as_str()) == is_first || **peer == me);
        match &others.filter_map(|peer| peer.get(..TELLING_CHARS)).collect::<Vec<_>>()[..] {
            [] => format!("[a-z2-7]{{{DIGEST_CHARS}}}"),
            starts => format!("{}[a-z2-7]*", departing(starts, false)),
        }
    };
    // Only sorted pairs are conversations, so each peer is left out on one side.
    format!("{}(?:{me}{}|{}{me})", escape(DIRECT_PREFIX), peer(false), peer(true))
}

/// Text up to its first character that none of `ids` has there. `or_longer` counts going past one's end.
fn departing(ids: &[&str], or_longer: bool) -> String {
    let groups = by_first_char(ids);
    let in_class = |first: &&str| if *first == "-" { r"\-".to_owned() } else { escape(first) };
    let mut ways = vec![format!("[^*{}]", groups.keys().map(in_class).collect::<String>())];
    for (first, rests) in groups {
        if or_longer || !rests.contains(&"") {
            ways.push(format!("{}{}", escape(first), departing(&rests, or_longer)));
        }
    }
    either(&ways)
}

fn by_first_char<'a>(ids: &[&'a str]) -> BTreeMap<&'a str, Vec<&'a str>> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for id in ids.iter().filter(|id| !id.is_empty()) {
        let (first, rest) = id.split_at(id.ceil_char_boundary(1));
        groups.entry(first).or_default().push(rest);
    }
    groups
}

#[cfg(all(test, feature = "local"))]
mod tests {
    use regex::Regex;

    use super::*;
    use crate::conventions::digests::digest_direct_id;

    fn whole(expression: &str) -> Regex {
        Regex::new(&format!("^{expression}$")).unwrap()
    }

    #[test]
    fn sets_match_their_ids_and_no_other() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..150 {
            let mut id = || -> String {
                let letters = ['a', 'b', '.', '-', '^', ']', '[', '|', '&', '~', 'é'];
                (0..random.usize(..4)).map(|_| random.choice(letters).unwrap()).collect()
            };
            let ids: Vec<_> = (0..60).map(|_| format!("p.{}", id())).collect();
            let set: Vec<_> = ids[..8].iter().map(String::as_str).collect();
            let (inside, outside) =
                (whole(&one_of(set.clone())), whole(&starting_with("p.", &set)));
            for id in &ids {
                assert_eq!(inside.is_match(id), set.contains(&&**id), "{id} in {inside}");
                for id_or_presence in [id.clone(), format!("{id}-pnpres")] {
                    assert_eq!(
                        outside.is_match(&id_or_presence),
                        !set.contains(&&**id),
                        "{id} in {outside}"
                    );
                }
                assert!(!outside.is_match(&format!("{id}*")) && !outside.is_match(&id[1..]));
            }
        }
    }

    #[test]
    fn a_user_has_every_direct_conversation_but_those_left_out() {
        let users: Vec<UserId> = (0..40).map(|n| format!("user {n}").into()).collect();
        for left_out in [0, 1, 6] {
            let digests: Vec<_> =
                users[..left_out].iter().map(|user| digest(user.as_str())).collect();
            let digests: Vec<_> = digests.iter().map(String::as_str).collect();
            let mine = whole(&directs_of(&users[3], &digests));
            for (at, peer) in users.iter().enumerate() {
                assert_eq!(
                    mine.is_match(digest_direct_id(&users[3], peer).as_str()),
                    at >= left_out
                );
                assert_eq!(mine.is_match(digest_direct_id(&users[20], peer).as_str()), at == 3);
            }
        }
    }
}
