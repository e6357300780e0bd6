//! Detailed timelines that open anywhere and scroll both ways, and the threads that they count.

use std::sync::Arc;

use serde_json::json;
use tokio::sync::oneshot;

use super::{
    Micros, Tally,
    app::ME,
    conversation_reader::{ModelRules, rules_for},
    readers::{Mirrored, Opened, Reader},
    service::{Service, timetoken},
    stranger::{DEN, FRIEND},
    world::World,
};
use crate::{
    conventions::references::{thread_id, thread_parent},
    live::{
        engine::Notice,
        followers::{
            conversations::rules::Rules,
            timeline::{
                Line, Opening, Reach, Timeline, TimelineSettings, Way,
                details::{DetailSettings, Details},
            },
            window::END,
        },
    },
    model::{
        Action, ActionKind, Body, ChannelId, Encryption, Key, Listing, Owner, Post, Timetoken,
    },
    stream::{Arrangement, Changes, mailbox},
};

const FIRST_LOAD: usize = 4;
const CAPACITY: usize = 7;

impl World {
    pub(super) fn stir_screens(&mut self) {
        let is_hostile = self.conditions.has_stranger && self.chance(30);
        let channel = if is_hostile { DEN.into() } else { self.pick_channel() };
        match self.random.u32(..20) {
            0 => self.open_screen(channel),
            1..8 => self.scroll(),
            8..14 => {
                let author = self.pick_user();
                self.publish_number(&channel, author.as_str());
            }
            _ => self.use_thread(&channel),
        }
    }

    fn open_screen(&mut self, channel: ChannelId) {
        let messages: Vec<_> = self.service.messages(&channel).map(|post| post.timetoken).collect();
        let opening = match (self.random.u32(..5), self.random.choice(messages)) {
            (0, _) => Opening::Newest,
            (1, _) => Opening::Unread,
            // Its message may never have been there.
            (2, Some(message)) => Opening::Around(message.next()),
            (_, message) => Opening::Around(message.unwrap_or(timetoken(self.now))),
        };
        let rules = rules_for(ME, self.mutes.clone());
        let details = DetailSettings {
            bystander: rules_for("", self.mutes.clone()),
            lists_no_users: Arc::new(self.random.bool().into()),
            cached_authors: Vec::new(),
        };
        let settings = TimelineSettings {
            opening,
            details: Some(details),
            ..TimelineSettings::new(channel.clone(), rules.clone(), FIRST_LOAD, CAPACITY)
        };
        let (sender, changes) = mailbox(Changes::new());
        let order = |a: &Row, b: &Row| a.0.timetoken.cmp(&b.0.timetoken);
        let rows = Mirrored::new(changes, Arrangement::new(order), |line| match line {
            Line::Sent(post, extras) => Some((post, *extras.details?)),
            Line::Unsent(..) => None,
        });
        let timeline = Timeline::new(settings, sender);
        let reader = ScreenReader {
            channel: channel.clone(),
            opening,
            rows,
            reach: timeline.reach(),
            rules,
        };
        let id = self.open(Opened::new(("screen", channel, opening), timeline, reader));
        self.screens.push(id);
    }

    fn scroll(&mut self) {
        let Some(&id) = self.random.choice(&self.screens) else { return };
        let way = if self.chance(60) { Way::Newer } else { Way::Older };
        self.note(|| format!("{id:?} loads {way:?}"));
        self.engine.with_follower(id, self.instant(), |timeline: &mut Timeline, _| {
            timeline.load(way, 3, oneshot::channel().0);
        });
    }

    fn publish_number(&mut self, channel: &ChannelId, by: &str) {
        let (_, body) =
            self.service.publish(channel, by, &json!(self.now.to_string()), None, self.now);
        self.note(|| format!("{by} published on {channel}"));
        self.announce((body, vec![channel.clone()]));
    }

    fn use_thread(&mut self, channel: &ChannelId) {
        let parents: Vec<_> =
            self.service.messages(channel).step_by(5).map(|post| post.timetoken).collect();
        let Some(parent) = self.random.choice(parents) else { return };
        let thread = thread_id(channel, parent);
        match self.random.u32(..10) {
            0 | 1 => drop(self.change(Key::Membership(ME.into(), thread))),
            2 => {
                let acted = self.service.act(&thread, &mut self.random, self.now);
                if let Some((added, action)) = acted {
                    self.announce((Body::Action { added, action }, vec![thread]));
                }
            }
            3 => {
                for thread in self.service.posts.keys().filter(|id| thread_parent(id).is_some()) {
                    self.engine.notify(&Notice::Opened(thread.clone()), self.instant());
                }
            }
            _ => {
                self.mark_thread(channel, parent);
                let author = if self.chance(25) { ME } else { FRIEND };
                let own = Key::Membership(ME.into(), thread.clone());
                if !self.service.objects.contains_key(&own) && self.chance(60) {
                    self.change(own);
                }
                self.after(1, move |world| world.publish_number(&thread, author));
            }
        }
    }

    fn mark_thread(&mut self, channel: &ChannelId, parent: Timetoken) {
        let mut posts = self.service.posts.get_mut(channel).into_iter().flatten();
        let Some(post) = posts.find(|post| post.timetoken == parent && !has_mark(post)) else {
            return;
        };
        let action = Action {
            timetoken: timetoken(self.now),
            message: parent,
            kind: ActionKind::Thread,
            value: thread_id(channel, parent).0,
            user: None,
            encryption: Encryption::Clear,
            mentions_me: false,
            link_starts: None,
        };
        post.apply(true, &action);
        self.announce((Body::Action { added: true, action }, vec![channel.clone()]));
    }
}

fn has_mark(post: &Post) -> bool {
    post.actions.iter().any(|action| action.kind == ActionKind::Thread)
}

type Row = (Arc<Post>, Details);

struct ScreenReader {
    channel: ChannelId,
    opening: Opening,
    rows: Mirrored<Row>,
    reach: Arc<Reach>,
    rules: Arc<ModelRules>,
}

impl Reader for ScreenReader {
    fn read(&mut self, _: &Service, _: Micros) -> usize {
        self.rows.read()
    }

    fn check(&self, service: &Service, tally: &mut Tally) {
        // A repeat shows if the first copy is older than the list.
        let is_due = |post: &Post| {
            !service.is_repeat(&self.channel, post) && !self.rules.mutes().hides(post)
        };
        let items = self.rows.list.items();
        let shown: Vec<_> =
            items.iter().map(|(post, _)| &**post).filter(|post| is_due(post)).collect();
        let bound =
            |way, row: Option<&&Post>| row.map(|row| row.timetoken).filter(|_| self.reach.has(way));
        let (first, last) = (bound(Way::Older, shown.first()), bound(Way::Newer, shown.last()));
        let is_within = |at| Some(at) >= first && at <= last.unwrap_or(END);
        let expected = service
            .messages(&self.channel)
            .filter(|post| is_due(post) && is_within(post.timetoken));
        if !shown.is_empty() || !self.reach.has(Way::Older) && !self.reach.has(Way::Newer) {
            assert_eq!(shown, expected.collect::<Vec<_>>(), "the screen of {}", self.channel);
        }
        if self.opening != Opening::Newest {
            assert!(
                shown.len() <= CAPACITY || !self.rules.mutes().is_empty(),
                "{} rows",
                shown.len()
            );
            tally.count("old windows", usize::from(self.reach.has(Way::Newer)));
            tally.count("windows that reach the present", usize::from(!self.reach.has(Way::Newer)));
        }
        let lines = items.iter().filter(|(_, details)| details.is_first_unread);
        assert!(
            lines.clone().count() <= 1 && lines.clone().all(|(post, _)| self.rules.is_news(post))
        );
        tally.count("lines above the unread", lines.count());
        for (index, (post, details)) in items.iter().enumerate().filter(|(_, row)| is_due(&row.0)) {
            self.check_author(post, details, service, tally);
            self.check_readers(index, service, tally);
            self.check_replies(post, details, service, tally);
        }
    }
}

impl ScreenReader {
    fn check_author(&self, post: &Post, details: &Details, service: &Service, tally: &mut Tally) {
        let (user, author) = (post.publisher.clone().unwrap(), details.author.as_ref().unwrap());
        // Changes to anyone else are not published here.
        if service.objects.contains_key(&Key::Membership(user.clone(), self.channel.clone())) {
            let record = Some(&author.record).filter(|record| record.exists());
            assert_eq!(record, service.objects.get(&Key::User(user)), "the author of {post:?}");
            tally.count("authors", 1);
        }
    }

    fn check_readers(&self, index: usize, service: &Service, tally: &mut Tally) {
        let [(post, details), later @ ..] = &self.rows.list.items()[index..] else { return };
        let next = later.iter().find(|(post, _)| self.rules.is_shown(post));
        if next.is_none() && self.reach.has(Way::Newer) {
            return;
        }
        let span = post.timetoken..next.map_or(END, |(next, _)| next.timetoken);
        let mut members = service.rows(&Listing::Memberships(Owner::Channel(self.channel.clone())));
        members.retain(|member| {
            self.rules.is_shown(post)
                && member.id != ME
                && !self.rules.mutes().contains(Some(&member.id.as_str().into()))
                && !self.rules.is_invitation(member)
                && self.rules.read_position(member).is_some_and(|at| span.contains(&at))
        });
        let expected: Vec<_> = members.iter().map(|member| &member.id).collect();
        let seen_by: Vec<_> = details.seen_by.iter().map(|user| &user.0).collect();
        assert_eq!((seen_by, details.is_seen_by_exact), (expected, true), "who has seen {post:?}");
        tally.count("readers", members.len());
    }

    fn check_replies(&self, post: &Post, details: &Details, service: &Service, tally: &mut Tally) {
        let (thread, count) = (thread_id(&self.channel, post.timetoken), details.replies);
        let has_thread = has_mark(post) && !self.rules.is_deleted(post);
        let replies = || service.messages(&thread).filter(|_| has_thread);
        let standing = replies().filter(|reply| self.rules.is_shown(reply)).count();
        if count.is_inexact {
            // Past the shortest page it rests on the service's figure, which can lag or lead.
            let possible =
                if replies().count() < 2 { standing..=replies().count() } else { 0..=usize::MAX };
            return assert!(
                possible.contains(&count.all),
                "{count:?} in {thread}, not {possible:?}"
            );
        }
        let own = service.row(&Listing::Memberships(Owner::User(ME.into())), &thread.0);
        let after = own.map_or(END, |own| self.rules.unread_after(&own));
        let unread = replies().filter(|reply| reply.timetoken > after && self.rules.is_news(reply));
        assert_eq!(
            (count.all, count.unread),
            (standing, unread.count()),
            "the replies in {thread}"
        );
        tally.count("exact unread replies", count.unread);
    }
}
