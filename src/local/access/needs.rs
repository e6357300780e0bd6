//! What each route asks of a token.

use super::token::Kind;
use crate::local::{http::Call, json, refusal::Refusal};

pub(in crate::local) const READ: u8 = 1;
pub(in crate::local) const WRITE: u8 = 2;
pub(in crate::local) const MANAGE: u8 = 4;
pub(in crate::local) const DELETE: u8 = 8;
pub(in crate::local) const GET: u8 = 32;
pub(in crate::local) const UPDATE: u8 = 64;
const JOIN: u8 = 128;

#[derive(Debug, Clone, Copy)]
pub(in crate::local) enum Need {
    /// Any valid token will do.
    Nothing,
    /// On the channels in the path, and on the groups in the query.
    Channels(u8),
    /// On the object in the path.
    Channel(u8),
    User(u8),
    /// `join` on each channel in the body.
    Memberships,
    /// `read` on each channel that is added or removed.
    Push,
    /// `manage` to change it, and `read` or `manage` to list it.
    Group,
    /// `manage` on it.
    GroupRemoval,
}

impl Call {
    /// Does nothing unless the request rests on an Access Manager token.
    pub(in crate::local) fn authorize(&self, need: Need) -> Result<(), Refusal> {
        if self.claims.is_none() {
            return Ok(());
        }
        let id = self.segment("id").unwrap_or_default();
        let changed = || self.list("add").into_iter().chain(self.list("remove"));
        match need {
            Need::Nothing => Ok(()),
            Need::Channels(permission) => self.require_channels(&self.channels, permission),
            Need::Channel(permission) => self.require([(Kind::Channel, id)], permission),
            Need::User(permission) => self.require([(Kind::User, id)], permission),
            Need::Memberships => {
                let body = json::parse(&self.body).unwrap_or_default();
                let entries = ["set", "delete"]
                    .into_iter()
                    .filter_map(|name| body[name].as_array())
                    .flatten();
                let channels: Vec<_> = entries
                    .map(|entry| {
                        (Kind::Channel, entry["channel"]["id"].as_str().unwrap_or_default())
                    })
                    .collect();
                // A write of nothing is a read of the list.
                if channels.is_empty() {
                    self.authorize(Need::User(GET))
                } else {
                    self.require(channels, JOIN)
                }
            }
            Need::Push => self.require(changed().map(|channel| (Kind::Channel, channel)), READ),
            Need::Group if changed().next().is_none() => {
                self.require([(Kind::Group, id)], READ | MANAGE)
            }
            Need::Group | Need::GroupRemoval => self.require([(Kind::Group, id)], MANAGE),
        }
    }

    pub(in crate::local) fn require_channels(
        &self,
        channels: &[String],
        permission: u8,
    ) -> Result<(), Refusal> {
        let groups = self.list("channel-group").into_iter().map(|group| (Kind::Group, group));
        self.require(
            channels.iter().map(|channel| (Kind::Channel, channel.as_str())).chain(groups),
            permission,
        )
    }

    fn require<'a>(
        &self,
        names: impl IntoIterator<Item = (Kind, &'a str)>,
        permission: u8,
    ) -> Result<(), Refusal> {
        let Some(claims) = &self.claims else { return Ok(()) };
        let refused: Vec<_> = names
            .into_iter()
            .filter(|(kind, name)| !claims.allows(*kind, name, permission))
            .collect();
        if refused.is_empty() {
            return Ok(());
        }
        let of =
            |wanted| refused.iter().filter(move |(kind, _)| *kind == wanted).map(|(_, name)| *name);
        let mut refusal = Refusal::denied("Forbidden", &of(Kind::Channel).collect::<Vec<_>>());
        let groups: Vec<_> = of(Kind::Group).map(|group| format!(":{group}")).collect();
        if let (Refusal::Answer { body, .. }, [_, ..]) = (&mut refusal, &groups[..]) {
            body["payload"]["channel-groups"] = groups.into();
        }
        Err(refusal)
    }
}
