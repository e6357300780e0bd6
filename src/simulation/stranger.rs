//! A hostile user, the friend with whom they share a channel, and the mutes that answer them.

use std::sync::Arc;

use serde_json::{Value, json};
use smol_str::ToSmolStr;

use super::{
    app::ME, group_reader::GroupReader, readers::TimelineReader, service::timetoken, world::World,
};
use crate::{
    conventions::{direct_channel_id, invite_payload, read_position::with_read_position},
    live::engine::Notice,
    model::{
        Action, ActionKind, Body, Change, ChannelId, Custom, Encryption, Field, Key, Timetoken,
        UserId,
    },
    store::MuteState,
};

pub(super) const STRANGER: &str = "eve";
pub(super) const FRIEND: &str = "u1";
/// The user and their friend have joined it.
pub(super) const DEN: &str = "den";
/// The stranger invites the user to it.
pub(super) const LURE: &str = "lure";
/// In the 23rd century.
const FAR_AHEAD: Timetoken = Timetoken(80_000_000_000_000_000);
/// More than a page, and than a read skips.
const LONGEST_FLOOD: u64 = 36;

pub(super) fn direct_with(user: &str) -> ChannelId {
    direct_channel_id(&ME.into(), &user.into())
}

/// Where the stranger can write, besides the user's inbox.
pub(super) fn strangers_channels() -> [ChannelId; 3] {
    [DEN.into(), LURE.into(), direct_with(STRANGER)]
}

impl World {
    pub(super) fn set_strangers_scene(&mut self) {
        let (direct, other) = ([None, None, Some(true)], [None; 3]);
        for (channel, fields, members) in [
            (DEN.into(), other, &[ME, FRIEND, STRANGER][..]),
            (super::sidebar::thread(), other, &[ME]),
            (LURE.into(), other, &[STRANGER]),
            (direct_with(STRANGER), direct, &[STRANGER]),
            (direct_with(FRIEND), direct, &[ME, FRIEND]),
        ] {
            self.service.set(&Key::Channel(channel.clone()), fields, self.now - 1);
            for member in members {
                let key = Key::Membership((*member).into(), channel.clone());
                self.service.set(&key, other, self.now - 1);
            }
        }
    }

    pub(super) fn stir_stranger(&mut self) {
        let channel = strangers_channels()[self.random.usize(..5).saturating_sub(2)].clone();
        match self.random.u32(..43) {
            40.. => self.stir_thread(),
            0..5 => self.toggle_mute(),
            5 => drop(self.open(GroupReader::open(self.now, &self.conditions))),
            6 | 7 => drop(self.open(TimelineReader::open(channel, self.mutes.clone()))),
            8 | 9 => self.flood(channel),
            10..14 => self.invite(),
            14 => drop(self.service.swamped.insert(channel)),
            // It does not make them the peer.
            15 => self.set_membership(STRANGER, direct_with(FRIEND), None),
            16..24 => self.tamper(&channel),
            24..30 => self.say(&DEN.into(), FRIEND),
            _ => self.say(&channel, STRANGER),
        }
    }

    fn toggle_mute(&mut self) {
        let mutes = self.mutes.is_empty();
        self.note(|| format!("the stranger is muted: {mutes}"));
        drop(self.mutes.set(STRANGER.into(), mutes.then_some(MuteState::Muted)));
        self.engine.notify(&Notice::Mutes, self.instant());
    }

    pub(super) fn post(
        &mut self,
        channel: &ChannelId,
        by: &str,
        payload: &Value,
        send_id: Option<&str>,
    ) {
        let (_, body) = self.service.publish(channel, by, payload, send_id, self.now);
        self.note(|| format!("{by} published {payload} on {channel}"));
        self.announce((body, vec![channel.clone()]));
    }

    /// Every text differs, and all have the same send id.
    fn say(&mut self, channel: &ChannelId, by: &str) {
        let mention =
            if self.chance(25) { format!(" [me](pn-user://{ME})") } else { String::new() };
        let is_reused = self.service.messages(channel).next().is_some();
        self.tally.count("reused send ids", usize::from(is_reused));
        self.post(channel, by, &json!(format!("{}{mention}", self.now)), Some("id"));
    }

    fn flood(&mut self, channel: ChannelId) {
        let channel = if self.chance(20) { UserId::from(ME).inbox() } else { channel };
        let of_texts = self.chance(40);
        self.tally.count("floods", 1);
        for delay in 0..self.random.u64(10..=LONGEST_FLOOD) {
            let channel = channel.clone();
            self.after(delay, move |world| {
                if of_texts {
                    world.say(&channel, STRANGER);
                } else {
                    world.post(&channel, STRANGER, &json!({}), None);
                }
            });
        }
    }

    fn invite(&mut self) {
        let channel = if self.chance(60) { LURE.into() } else { direct_with(STRANGER) };
        let position = self.chance(50).then_some(FAR_AHEAD);
        self.set_membership(ME, channel.clone(), position);
        if self.chance(60) {
            self.travel(move |world| {
                let notice = invite_payload(&channel, None);
                world.post(&UserId::from(ME).inbox(), STRANGER, &notice, None);
            });
        }
    }

    /// Makes it a pending one.
    fn set_membership(&mut self, user: &str, channel: ChannelId, position: Option<Timetoken>) {
        let key = Key::Membership(user.into(), channel);
        self.note(|| format!("the stranger set {key:?}, read to {position:?}"));
        self.last_writes.note(&key, self.service.objects.get(&key).cloned(), self.now);
        let (mut body, audience) = self.service.set(&key, [None, Some(true), None], self.now);
        if let (Body::Object(_, Change::Set(patch)), Some(position)) = (&mut body, position) {
            patch.set_custom(with_read_position(&Custom::default(), position));
            let stored = self.service.objects.get_mut(&key).unwrap();
            Arc::make_mut(stored).copy_field(Field::Custom, &patch.values);
        }
        self.announce((body, audience));
    }

    /// Edits or deletes one of the latest payloads, or one that does not exist.
    fn tamper(&mut self, channel: &ChannelId) {
        let (is_edit, is_stray) = (self.chance(70), self.chance(25));
        let mut action = Action {
            timetoken: timetoken(self.now),
            message: timetoken(self.now - 1).next(),
            kind: if is_edit { ActionKind::Edit } else { ActionKind::Delete },
            value: self.now.to_smolstr(),
            user: Some(STRANGER.into()),
            encryption: Encryption::Clear,
            mentions_me: is_edit && self.chance(50),
            link_starts: None,
        };
        let posts = self.service.posts.get_mut(channel).filter(|_| !is_stray);
        match posts.and_then(|posts| posts.iter_mut().nth_back(self.random.usize(..3))) {
            Some(post) => {
                action.message = post.timetoken;
                post.apply(true, &action);
            }
            None => self.tally.count("stray actions", 1),
        }
        self.note(|| {
            format!("the stranger's {:?} of {} on {channel}", action.kind, action.message)
        });
        self.announce((Body::Action { added: true, action }, vec![channel.clone()]));
    }
}
