//! Compares the clients' views and texts with the server's state.

use std::{collections::BTreeMap, time::Duration};

use pubnub_chat::{Chat, Membership, Message};
use tokio::time::{Instant, interval};

use crate::{
    Result,
    actions::ACTIONS,
    ledger::Ledger,
    processes::Client,
    scene,
    views::{self, Row, Views},
};

/// Longer than the longest cut, and than the pause before a client tries again.
const DEADLINE: Duration = Duration::from_mins(3);

pub(crate) fn say(passed: bool, what: &str) -> bool {
    println!("[{}] {what}", if passed { "passed" } else { "FAILED" });
    passed
}

pub(crate) async fn views_converge(
    clients: &mut [Client],
    admin: &Chat,
    ledger: &Ledger,
) -> Result<bool> {
    let (began, mut rounds) = (Instant::now(), interval(Duration::from_secs(5)));
    for client in &*clients {
        client.link.cut(Duration::ZERO);
    }
    loop {
        for client in &mut *clients {
            client.ask_for_views().await?;
        }
        rounds.reset();
        rounds.tick().await;
        let reported = std::mem::take(&mut ledger.entries().views);
        let mut truth = Truth { admin, histories: BTreeMap::new(), compared: 0 };
        let mut differences = Vec::new();
        for index in 0..clients.len() {
            let found = match reported.get(&index) {
                Some(views) => truth.differences(index, views).await?,
                None => vec!["no answer".to_owned()],
            };
            differences
                .extend(found.iter().map(|found| format!("{}: {found}", scene::user(index))));
        }
        if differences.is_empty() || began.elapsed() > DEADLINE {
            differences.iter().take(20).for_each(|difference| println!("  {difference}"));
            let what = format!(
                "{} views and rows, of which {} differ from the server {:.0?} after the last fault",
                truth.compared,
                differences.len(),
                began.elapsed()
            );
            return Ok(say(differences.is_empty(), &what));
        }
    }
}

pub(crate) async fn texts_arrived_once(admin: &Chat, ledger: &Ledger) -> Result<bool> {
    let acknowledged = std::mem::take(&mut ledger.entries().acknowledged);
    let (mut total, mut missing, mut doubled) = (0, 0, 0);
    for (channel, texts) in &acknowledged {
        let mut copies = BTreeMap::<_, usize>::new();
        for message in history(admin, channel).await? {
            // A draft adds its link after the text.
            let text = message.original_text().split(' ').next().unwrap_or_default();
            *copies.entry(text.to_owned()).or_default() += 1;
        }
        total += texts.len();
        let lost = texts.iter().filter(|text| !copies.contains_key(*text));
        missing += lost.inspect(|text| println!("  {channel} lacks {text}")).count();
        doubled += copies.values().filter(|count| **count > 1).count();
    }
    Ok(say(
        total > 0 && missing + doubled == 0,
        &format!("{total} acknowledged texts: {missing} missing, {doubled} doubled"),
    ))
}

pub(crate) async fn removals_held(admin: &Chat, ledger: &Ledger) -> Result<bool> {
    let (absences, mut withheld) = (ledger.entries().absences.clone(), 0);
    for room in (0..scene::ROOMS).map(scene::room) {
        for message in history(admin, &room).await? {
            let sent = message.timetoken().to_system_time();
            withheld += absences
                .iter()
                .filter(|absence| absence.room == room && absence.spans(sent))
                .count();
        }
    }
    let (count, leaks) = (absences.len(), ledger.entries().leaks);
    let what = format!("{withheld} messages sent during {count} removals and bans: {leaks} leaks");
    Ok(say(withheld > 0 && leaks == 0, &what))
}

pub(crate) fn everything_ran(ledger: &Ledger) -> bool {
    let entries = ledger.entries();
    let succeeded = |action: &String| {
        entries.outcomes.get(action).is_some_and(|outcomes| outcomes.contains_key(&None))
    };
    let unused = ACTIONS
        .iter()
        .map(|(action, _)| format!("{action:?}"))
        .filter(|action| !succeeded(action))
        .collect::<Vec<_>>();
    let what = format!(
        "{} problems seen by clients; actions that never succeeded: {unused:?}",
        entries.problems.len()
    );
    say(entries.problems.is_empty() && unused.is_empty(), &what)
}

/// Oldest first.
async fn history(admin: &Chat, channel: &str) -> Result<Vec<Message>> {
    let mut messages = admin.channel(channel).get_history().stream().into_vec().await?;
    messages.reverse();
    Ok(messages)
}

/// The server's state, by one-off reads.
struct Truth<'a> {
    admin: &'a Chat,
    histories: BTreeMap<String, Vec<Message>>,
    compared: usize,
}

impl Truth<'_> {
    async fn history(&mut self, channel: &str) -> Result<&[Message]> {
        if !self.histories.contains_key(channel) {
            self.histories.insert(channel.to_owned(), history(self.admin, channel).await?);
        }
        Ok(&self.histories[channel])
    }

    async fn differences(&mut self, index: usize, views: &Views) -> Result<Vec<String>> {
        let mut found = views.unsettled.clone();
        for room in scene::home_rooms(index) {
            let shown = views.timelines.get(&room).ok_or("no timeline")?;
            let stored = self.history(&room).await?;
            // It holds at least its first load.
            let latest = &stored[stored.len().saturating_sub(shown.len().max(25))..];
            found.extend(differ(&room, shown, latest.iter().map(views::message).collect()));

            let channel = self.admin.channel(&room);
            let members = channel.get_members().stream().into_vec().await?;
            found.extend(differ(
                &room,
                &views.members[&room],
                members.iter().map(views::member).collect(),
            ));
            let present = views.present.get(&room).map_or(&[][..], Vec::as_slice);
            found.extend(differ(&room, present, channel.who_is_present().await?));
            self.compared += 3;
        }
        let user = self.admin.get_user(scene::user(index)).await?.ok_or("no user")?;
        let memberships = user.get_memberships().stream().into_vec().await?;
        if memberships.len() != views.conversations.len() {
            found.push(format!(
                "{} conversations, not {}",
                views.conversations.len(),
                memberships.len()
            ));
        }
        for membership in &memberships {
            let shown = views.conversations.get(membership.channel().id().as_str());
            let mut stored = self.row(membership).await?;
            stored.unread =
                stored.unread.filter(|_| shown.is_some_and(|shown| shown.unread.is_some()));
            found.extend(
                (shown != Some(&stored)).then(|| format!("shows {shown:?}, not {stored:?}")),
            );
            self.compared += 1;
        }
        Ok(found)
    }

    async fn row(&mut self, membership: &Membership) -> Result<Row> {
        let (me, position) = (membership.user().id(), membership.last_read_message_timetoken());
        let mut standing = self
            .history(membership.channel().id().as_str())
            .await?
            .iter()
            .filter(|message| !message.is_deleted());
        let is_unread = |message: &&Message| {
            Some(message.timetoken()) > position && message.author_id() != Some(me)
        };
        Ok(Row {
            membership: views::membership(membership),
            unread: Some(standing.clone().filter(is_unread).count()),
            last_message: standing.next_back().map(views::message),
        })
    }
}

/// The last place at which they differ.
fn differ<T: PartialEq + std::fmt::Debug>(
    room: &str,
    shown: &[T],
    mut stored: Vec<T>,
) -> Option<String> {
    let mut shown = shown.iter();
    let mut pairs = std::iter::repeat_with(|| (shown.next_back(), stored.pop()));
    match pairs.find(|(shown, stored)| shown.is_none() || *shown != stored.as_ref())? {
        (None, None) => None,
        (shown, stored) => Some(format!("{room} shows {shown:?}, not {stored:?}")),
    }
}
