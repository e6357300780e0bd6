//! Turns a user's access into a token that fits a request.

use std::{cmp::Reverse, collections::BTreeSet};

use futures_util::future::{join, try_join};

use super::{
    Backend,
    access::{Access, Role},
    denied,
};
use crate::{
    backend_format::{Granted, Terms},
    chat::{
        ledger::tokens,
        members::joining::is_pending,
        platform::{
            patterns::{directs_of, either, one_of, starting_with},
            tokens::GrantToken,
        },
    },
    conventions::{
        digests::{digest, direct_digests},
        is_internal_channel,
        moderation::MODERATOR,
    },
    model::{ChannelId, Error, ErrorKind, Map, Owner, Permissions, Result, Token, UserId},
};

/// How often a token is made again because its user's records changed meanwhile.
const ATTEMPTS: usize = 4;
/// What leaving channels out may add to the patterns. A token holds them five times.
const ROOM_FOR_EXCEPTIONS: usize = 1200;
const NONCE_CHARS: usize = 8;

/// The patterns of a token.
#[derive(Default)]
struct Wildcards {
    expressions: Vec<String>,
    /// One had too many exceptions and is left out, so its channels must be named.
    is_partial: bool,
}

impl Backend {
    pub(super) async fn grant(&self, user: &UserId) -> Result<Granted> {
        let admin = &self.admin;
        let (mut epoch, ()) =
            try_join(tokens::epoch(admin, user), self.require_inbox(user)).await?;
        for _ in 0..ATTEMPTS {
            let granting = async { self.token_for(user).await?.await };
            let (token, tidied) = join(granting, tokens::tidy(admin, user)).await;
            if let Err(error) = tidied {
                tracing::warn!(error = %error.for_log(), "a user's old tokens were not tidied");
            }
            // The app's own setting is at fault, and the user is not signed out.
            let token = token.map_err(|error| Error::new(ErrorKind::Service, error.to_string()))?;
            tokens::record(admin, user, &token, self.token_life, epoch).await?;
            if std::mem::replace(&mut epoch, tokens::epoch(admin, user).await?) == epoch {
                let mut terms = Terms::clone(&self.terms);
                terms.moderators.extend([admin.user_id().clone(), MODERATOR.into()]);
                return Ok(Granted { token: token.into(), terms });
            }
        }
        Err(Error::new(ErrorKind::Service, "the user's channels keep changing"))
    }

    pub(super) async fn revoke_own(&self, user: &UserId, token: &str) -> Result<()> {
        if Token::parse(token)?.authorized_user() != Some(user) {
            return Err(denied("the token is not this user's"));
        }
        tokens::revoke(&self.admin, token).await
    }

    async fn token_for(&self, user: &UserId) -> Result<GrantToken> {
        let access = self.whole_access(user).await?;
        let wildcards = self.wildcards(user, &access);
        let is_named = |channel: &ChannelId| match access.role(channel) {
            Role::Writer => wildcards.is_partial || !self.covers(user, channel),
            role => role == Role::Reader,
        };
        let recorded = access.admitted.iter().chain(access.restricted.keys());
        let mut named: Vec<_> = recorded.filter(|channel| is_named(channel)).cloned().collect();
        let build = |named: &[ChannelId]| self.token_with(user, &access, &wildcards, named);
        if let Some(whole) = (!wildcards.is_partial).then(|| build(&named)).filter(GrantToken::fits)
        {
            return Ok(whole);
        }

        // Anyone can invite a user, so what they have joined comes first, and then what they read last.
        let owner = Owner::User(user.clone());
        let memberships = self.admin.objects().list_memberships(&owner, usize::MAX).await?;
        let ranks: Map<_, _> = memberships
            .iter()
            .map(|row| (ChannelId(row.id.clone()), (!is_pending(row), row.record.stamp())))
            .collect();
        let joined = ranks.keys().filter(|id| !is_internal_channel(id.as_str()) && is_named(id));
        named.extend(joined.filter(|id| id.check_writable().is_ok()).cloned());
        named = BTreeSet::from_iter(named).into_iter().collect();
        named.sort_by_key(|channel| Reverse(ranks.get(channel)));
        let counts: Vec<_> = (1..=named.len()).collect();
        Ok(build(&named[..counts.partition_point(|count| build(&named[..*count]).fits())]))
    }

    fn wildcards(&self, user: &UserId, access: &Access) -> Wildcards {
        let limited = || access.removed.iter().chain(access.restricted.keys());
        let me = digest(user.as_str());
        let peer =
            |(one, other)| [(one, other), (other, one)].into_iter().find(|(own, _)| *own == me);
        let peers: Vec<_> =
            limited().filter_map(direct_digests).filter_map(peer).map(|(_, peer)| peer).collect();
        let limited: Vec<_> = limited().map(ChannelId::as_str).collect();
        let open = self.terms.open_prefixes.iter();
        let open = open.map(|prefix| (starting_with(prefix, &[]), starting_with(prefix, &limited)));

        let (mut wildcards, mut room) = (Wildcards::default(), ROOM_FOR_EXCEPTIONS);
        for (whole, narrowed) in
            [(directs_of(user, &[]), directs_of(user, &peers))].into_iter().chain(open)
        {
            match room.checked_sub(narrowed.len().saturating_sub(whole.len())) {
                Some(left) => {
                    room = left;
                    wildcards.expressions.push(narrowed);
                }
                None => wildcards.is_partial = true,
            }
        }
        wildcards
    }

    fn token_with(
        &self,
        user: &UserId,
        access: &Access,
        wildcards: &Wildcards,
        named: &[ChannelId],
    ) -> GrantToken {
        let with_role = |role| {
            let ids = named.iter().filter(|channel| access.role(channel) == role);
            let ids: Vec<_> = ids.map(ChannelId::as_str).collect();
            Vec::from_iter((!ids.is_empty()).then(|| one_of(ids)))
        };
        let writes = [wildcards.expressions.clone(), with_role(Role::Writer)].concat();
        let reads = with_role(Role::Reader);
        let on_reports = if self.is_moderator(user) {
            Permissions::READ | Permissions::WRITE | Permissions::GET
        } else {
            Permissions::WRITE
        };

        // Equal grants within a second might be one token, so that a new one is revoked already.
        let nonce = &digest(&uuid::Uuid::new_v4().to_string())[..NONCE_CHARS];
        let mut token =
            self.admin.grant_token(self.token_life).meta("n", nonce).own_things(user.clone());
        if !writes.is_empty() {
            let any = either(&writes);
            token = token.converse(&any).presence_and_reports(&any, on_reports);
        }
        if !reads.is_empty() {
            let any = either(&reads);
            token = token.listen(&any).presence_and_reports(&any, Permissions::WRITE);
        }
        token
    }
}
