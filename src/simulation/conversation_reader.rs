//! The app's conversation list, and the promises that it checks.

use std::sync::Arc;

use futures_util::FutureExt;
use tokio::sync::mpsc;

use super::{
    Conditions, Micros, Tally,
    app::{CHANNELS, ME},
    app_readers::MemoryCache,
    readers::{Mirrored, Opened, Reader},
    service::{MOST_SKIPPED, Service},
    sidebar::{check_settings, has_thread_mention, thread},
    stranger::{DEN, FRIEND, LURE, STRANGER, direct_with, strangers_channels},
};
use crate::{
    conventions::read_position::{READ_POSITION, read_position, unread_after},
    live::followers::{
        conversations::{
            list::ConversationList,
            options::{ListOptions, Scope},
            row::Summary,
            rules::Rules,
            summonses::Summons,
        },
        roster::RosterSettings,
    },
    model::{
        ActionKind, ChannelId, Entry, Field, Key, Listing, Owner, Payload, Post, Stamp, Switch,
        Timetoken, UserId,
    },
    rest::messaging::{HISTORY_LAG, SHORT_PAGE},
    store::{Cache, KnownSettings, Mutes},
    stream::{Arrangement, Changes, mailbox},
};

/// The position that the user wrote. Any in the custom data is the stranger's.
fn own_position(membership: &Entry) -> Option<Timetoken> {
    Some(Stamp::from_micros(membership.record.text(Field::Name)?.parse().unwrap()).timetoken())
}

fn mentions_me(message: &Post) -> bool {
    let edit = message.actions.iter().rfind(|action| action.kind == ActionKind::Edit);
    edit.map_or(message.text().unwrap().trimmings().mentions_me, |edit| edit.mentions_me)
}

pub(super) struct ModelRules {
    me: UserId,
    mutes: Arc<Mutes>,
}

pub(super) fn rules_for(me: &str, mutes: Arc<Mutes>) -> Arc<ModelRules> {
    Arc::new(ModelRules { me: me.into(), mutes })
}

impl Rules for ModelRules {
    fn me(&self) -> &UserId {
        &self.me
    }

    fn mutes(&self) -> &Arc<Mutes> {
        &self.mutes
    }

    fn is_deleted(&self, message: &Post) -> bool {
        message.actions.iter().any(|action| action.kind == ActionKind::Delete)
    }

    fn is_shown(&self, message: &Post) -> bool {
        !self.is_deleted(message) && !self.mutes.hides(message)
    }

    fn is_news(&self, message: &Post) -> bool {
        self.is_shown(message) && message.publisher.as_ref() != Some(&self.me)
    }

    fn mentions_me(&self, message: &Arc<Post>) -> bool {
        mentions_me(&self.mutes.without_their_edits(message.clone()))
    }

    fn is_conversation(&self, membership: &Entry) -> bool {
        membership.side.is_some() && thread().0 != membership.id
    }

    fn is_invitation(&self, membership: &Entry) -> bool {
        membership.record.text(Field::Status).is_some()
    }

    fn read_position(&self, membership: &Entry) -> Option<Timetoken> {
        own_position(membership).or_else(|| read_position(&membership.record))
    }

    fn unread_after(&self, membership: &Entry) -> Timetoken {
        own_position(membership).unwrap_or_else(|| unread_after(&membership.record))
    }

    fn is_direct(&self, membership: &Entry) -> bool {
        membership.side.as_ref().is_some_and(|channel| channel.text(Field::Kind).is_some())
    }
}

pub(super) struct ConversationReader {
    rows: Mirrored<Summary>,
    rules: Arc<ModelRules>,
    summonses: mpsc::Receiver<Summons>,
    /// In the end the user looks at more than the top row.
    looks_at_all: bool,
}

impl ConversationReader {
    pub(super) fn open(
        cache: &Arc<MemoryCache>,
        mutes: Arc<Mutes>,
        settings: Arc<KnownSettings>,
        conditions: &Conditions,
    ) -> Opened {
        let (sender, changes) = mailbox(Changes::new());
        let owner = Owner::User(ME.into());
        let cached = cache
            .roster(owner.clone())
            .now_or_never()
            .flatten()
            .zip(cache.previews().now_or_never().flatten());
        let roster = RosterSettings {
            follows: |id| thread() != id,
            cache: Some(cache.clone()),
            ..RosterSettings::new(owner)
        };
        let rules = rules_for(ME, mutes);
        let (summoner, summonses) = mpsc::channel(1);
        let options = ListOptions {
            drafts: Arc::default(),
            scope: Scope::Conversations,
            top: 1,
            shows_archived: true,
            settings,
            followed: Arc::default(),
            summoner,
        };
        let list = ConversationList::new(roster, rules.clone(), options, cached, sender);
        let newest_first = |a: &Summary, b: &Summary| {
            let rank = |row: &Summary| (row.switches.has(Switch::Starred), row.activity);
            (rank(b), &a.membership.id).cmp(&(rank(a), &b.membership.id))
        };
        Opened::new(
            "conversations",
            list,
            Self {
                rows: Mirrored::new(changes, Arrangement::new(newest_first), Some),
                rules,
                summonses,
                looks_at_all: conditions.has_stranger,
            },
        )
    }
}

impl Reader for ConversationReader {
    fn read(&mut self, _: &Service, _: Micros) -> usize {
        self.rows.read()
    }

    fn check(&self, service: &Service, tally: &mut Tally) {
        let has_left = service.deletions.contains_key(&Key::Membership(ME.into(), thread()));
        assert!(has_left || self.summonses.is_empty(), "the user follows the only thread already");
        let rows = self.rows.list.items();
        let mut expected = service.rows(&Listing::Memberships(Owner::User(ME.into())));
        expected.retain(|row| {
            let is_listed = rows.iter().any(|listed| listed.membership.id == row.id);
            self.rules.is_conversation(row)
                && self.must_be_listed(row, service, tally).unwrap_or(is_listed)
        });
        let mut listed: Vec<_> = rows.iter().map(|row| row.membership.clone()).collect();
        listed.sort_by(|a, b| a.id.cmp(&b.id));
        assert_eq!((listed, self.rows.list.is_stale()), (expected, false));

        for (place, row) in rows.iter().enumerate() {
            let channel = ChannelId(row.membership.id.clone());
            let after =
                own_position(&row.membership).unwrap_or(row.membership.record.stamp().timetoken());
            check_settings(row, service, tally);
            check_peer(row, &channel, service, tally);
            if row.is_exact {
                self.check_exact(row, after, service, tally);
                continue;
            }
            let last = row.last_message.as_ref().map(|last| last.timetoken);
            let newer = service.messages(&channel).filter(|post| Some(post.timetoken) > last);
            let newer = newer.filter(|post| !service.is_repeat(&channel, post));
            let payloads = service.posts.get(&channel).into_iter().flatten();
            let is_plain = payloads.filter(|post| post.timetoken > after).count() < SHORT_PAGE - 1
                && newer.count() < 10
                && last.is_some()
                && !strangers_channels().contains(&channel);
            let is_checked =
                place == 0 || self.looks_at_all && CHANNELS.contains(&channel.as_str());
            assert!(!is_checked || !is_plain, "the checked row {channel} is not exact");
        }
    }
}

impl ConversationReader {
    /// `None` if a flood on the inbox may have put the notice out of reach.
    fn must_be_listed(&self, row: &Entry, service: &Service, tally: &mut Tally) -> Option<bool> {
        let is_direct = direct_with(STRANGER).0 == row.id;
        if self.rules.mutes.is_empty() || !is_direct && row.id != LURE {
            return Some(true);
        }
        let inbox = service.posts.get(&self.rules.me.inbox()).map_or(&[][..], Vec::as_slice);
        let since = row.record.stamp().timetoken().minus(HISTORY_LAG);
        let has_notice = inbox.iter().any(|post| {
            post.timetoken >= since
                && matches!(&post.payload, Payload::Invite { channel, .. } if *channel == LURE)
        });
        if !is_direct && !has_notice {
            tally.count("invitations without a notice", 1);
            return Some(true);
        }
        let is_known = is_direct || inbox.len() < MOST_SKIPPED;
        tally.count("hidden invitations", usize::from(is_known));
        is_known.then_some(false)
    }

    fn check_exact(&self, row: &Summary, after: Timetoken, service: &Service, tally: &mut Tally) {
        let channel = ChannelId(row.membership.id.clone());
        let is_muted = |user: &Option<UserId>| {
            !self.rules.mutes.is_empty() && user.as_ref().is_some_and(|user| user == STRANGER)
        };
        let mut shown = Vec::new();
        for mut post in service.messages(&channel).cloned() {
            let actions = post.actions.len();
            post.actions
                .retain(|action| action.kind != ActionKind::Edit || !is_muted(&action.user));
            if is_muted(&post.publisher) {
                tally.count("muted messages", usize::from(post.timetoken > after));
            } else if post.actions.iter().all(|action| action.kind != ActionKind::Delete) {
                tally.count("muted edits", actions - post.actions.len());
                shown.push(post);
            }
        }
        let is_unread = |post: &&Post| {
            post.timetoken > after && post.publisher.as_ref() != Some(&self.rules.me)
        };
        let unread = || shown.iter().filter(is_unread);
        assert_eq!(row.unread, unread().count(), "the count of {channel}");
        let followed = service.row(&Listing::Memberships(Owner::User(ME.into())), &thread().0);
        let in_thread = followed.filter(|_| channel == DEN).map_or(Some(false), |followed| {
            has_thread_mention(service, self.rules.unread_after(&followed))
        });
        tally.count("mentions in a thread", usize::from(in_thread == Some(true)));
        let expected = unread().any(mentions_me) || in_thread.unwrap_or(row.has_mention);
        assert_eq!(row.has_mention, expected, "the mention in {channel}");

        let last = row.last_message.as_deref();
        assert!(last.is_none_or(|last| shown.contains(last)), "{last:?} is out of date");
        let newer = shown.iter().find(|post| {
            Some(post.timetoken) > last.map(|last| last.timetoken)
                && !service.is_repeat(&channel, post)
        });
        assert_eq!(newer, None, "{channel} shows {last:?}");

        tally.count("exact rows", 1);
        tally.count("mentions", usize::from(row.has_mention));
        let is_ahead = row.membership.record.custom.get(READ_POSITION).is_some();
        tally.count("counts despite a future position", usize::from(is_ahead && row.unread > 0));
    }
}

/// It is the user whom the id proves, whoever else has joined.
fn check_peer(row: &Summary, channel: &ChannelId, service: &Service, tally: &mut Tally) {
    let Some(user) = [FRIEND, STRANGER].into_iter().find(|user| direct_with(user) == *channel)
    else {
        return;
    };
    let membership = |user: &str| Key::Membership(user.into(), channel.clone());
    assert!(row.peer.as_ref().is_none_or(|peer| peer.id == user), "{:?} is no peer", row.peer);
    // One who has left may not be found, and their changes are not published here.
    if service.objects.contains_key(&membership(user)) {
        let record = row.peer.as_ref().map(|peer| Some(&peer.record).filter(|it| it.exists()));
        assert_eq!(record, Some(service.objects.get(&Key::User(user.into()))), "the peer {user}");
        let has_third = user != STRANGER && service.objects.contains_key(&membership(STRANGER));
        tally.count("peers beside a third member", usize::from(has_third));
    }
}
