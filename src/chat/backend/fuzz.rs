//! What a request passes before any I/O, and the patterns that its ids can end up in.

use std::collections::BTreeSet;

use regex::{Regex, RegexBuilder};

use super::{access::check_conversation, policy::Operation, pushes};
use crate::{
    backend_format::{Errand, Terms, read_reply, read_request, write_reply, write_request},
    chat::platform::patterns::{directs_of, one_of, starting_with},
    conventions::{
        digests::{digest, digest_direct_id},
        references::root_channel,
    },
    model::{ChannelId, ErrorKind, Result, Token, UserId},
};

const OPEN: &str = "pub.";
/// More would only make each run slow.
const IDS_IN_A_PATTERN: usize = 4;

pub(crate) fn request(text: &str) {
    let Err(refusal) = check(text) else { return };
    let told = read_reply::<()>(&write_reply(Err(refusal))).expect_err("a refusal");
    assert_eq!(told.kind(), ErrorKind::InvalidInput, "bad input passes for something else");
}

fn check(text: &str) -> Result<()> {
    let errand = read_request(text)?;
    // Writing can make a long request outgrow the limit.
    let written = write_request(&errand);
    if text.len() < 10_000 {
        assert_eq!(write_request(&read_request(&written).expect("our own JSON")), written);
    }

    let terms = Terms { open_prefixes: vec![OPEN.to_owned()], ..Terms::default() };
    let me = UserId::from("me");
    let operation = Operation::checked(&terms, &me, &errand)?;
    let mut channels = Vec::from_iter(operation.as_ref().and_then(Operation::channel_id).cloned());
    let listed = match errand {
        Errand::Start(start) => start.fields.to_patch().check().map(|()| Vec::new())?,
        Errand::RevokeToken { token } => Token::parse(&token).map(|_| Vec::new())?,
        Errand::Register { device, channels }
        | Errand::Unregister { device, channels: Some(channels) } => {
            pushes::check(&device.into(), &channels).map(|()| channels)?
        }
        _ => Vec::new(),
    };
    channels.extend(listed);
    let channels = channels.iter().map(root_channel).filter(|id| check_conversation(id).is_ok());
    check_channel_patterns(&channels.take(IDS_IN_A_PATTERN).collect::<Vec<_>>());

    let peers = operation.as_ref().map_or(&[][..], Operation::other_user_ids);
    check_direct_patterns(&me, &peers[..peers.len().min(IDS_IN_A_PATTERN)]);
    Ok(())
}

/// With the depth that RE2 allows.
fn whole(expression: &str) -> Regex {
    RegexBuilder::new(&format!("^{expression}$")).nest_limit(1000).build().expect("a valid pattern")
}

fn check_channel_patterns(channels: &[ChannelId]) {
    let ids: Vec<_> = channels.iter().map(ChannelId::as_str).collect();
    if ids.is_empty() {
        return;
    }
    let (named, others) = (whole(&one_of(ids.clone())), whole(&starting_with(OPEN, &ids)));
    let mut near = BTreeSet::new();
    for id in &ids {
        near.extend(["", "x", "*", "-pnpres", "-pnpresx"].map(|end| format!("{id}{end}")));
        for (at, letter) in id.char_indices() {
            let (before, after) = (&id[..at], &id[at + letter.len_utf8()..]);
            near.extend([before.to_owned(), format!("{before}x{after}"), format!("{before}*")]);
        }
    }
    for id in &near {
        let is_named = ids.contains(&id.as_str());
        let is_left_out =
            is_named || id.strip_suffix("-pnpres").is_some_and(|id| ids.contains(&id));
        let is_open = id.starts_with(OPEN) && !id.contains('*') && !is_left_out;
        assert_eq!(named.is_match(id), is_named, "{id:?} in {named}");
        assert_eq!(others.is_match(id), is_open, "{id:?} in {others}");
    }
}

/// The first peer is kept, and the others are left out.
fn check_direct_patterns(me: &UserId, peers: &[UserId]) {
    let Some((kept, left_out)) = peers.split_first() else { return };
    let digests: Vec<_> = left_out.iter().map(|peer| digest(peer.as_str())).collect();
    let mine = whole(&directs_of(me, &digests.iter().map(String::as_str).collect::<Vec<_>>()));
    for peer in peers {
        assert_eq!(mine.is_match(digest_direct_id(me, peer).as_str()), !left_out.contains(peer));
        if kept != me && peer != me {
            assert!(!mine.is_match(digest_direct_id(kept, peer).as_str()));
        }
    }
}
