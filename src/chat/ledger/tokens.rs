//! The tokens that a user holds, which are kept so that they can be revoked.
//!
//! Each change that takes something from a user begins a new *epoch*. A token is recorded with the
//! epoch in which its user's records were read, and handed out only if that still lasts afterwards.
//! So whichever copy of the back end makes a change finds every token that predates it.

use std::time::{Duration, UNIX_EPOCH};

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::json;

use super::{
    books::{self, stand_in},
    try_all,
};
use crate::{
    chat::client::chat::Chat,
    conventions::PRIVATE_PREFIX,
    host,
    model::{Custom, Entry, Error, ErrorKind, Include, Owner, Result, Stamp, Token, UserId},
    rest::objects::Query,
};

const BOOK: &str = "tokens";
const EPOCHS: &str = "epoch";
/// A user's older tokens are revoked, so that nobody can make their own removal slow.
const MOST_TOKENS: usize = 50;
/// A record outlasts its token by this much, since clocks differ.
const MARGIN: Duration = Duration::from_mins(5);

fn book(name: &str, user: &UserId) -> Owner {
    Owner::User(UserId(stand_in(name, user.as_str())))
}

pub(crate) async fn epoch(chat: &Chat, user: &UserId) -> Result<Stamp> {
    let row = chat.find_row(&book(EPOCHS, user), &stand_in(EPOCHS, user.as_str())).await?;
    Ok(row.map_or(Stamp::from_micros(0), |row| row.record.stamp()))
}

pub(super) async fn begin_epoch(chat: &Chat, user: &UserId) -> Result<Stamp> {
    // A write that changes nothing might not move `updated`.
    let change = Custom::from_struct(&json!({ "change": uuid::Uuid::new_v4().to_string() }))?;
    let row = (stand_in(EPOCHS, user.as_str()), change);
    let written = chat.put_private_rows(&book(EPOCHS, user), [row]).await?.pop();
    Ok(written.and_then(|row| row.record.updated).unwrap_or(Stamp::from_micros(i64::MAX)))
}

fn seconds_from_now(ahead: Duration) -> u64 {
    host::wall_clock()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .saturating_add(ahead)
        .as_secs()
}

/// The row's id holds the time at which it can go, so that tidying reads no token.
pub(crate) async fn record(
    chat: &Chat,
    user: &UserId,
    token: &Token,
    life: Duration,
    epoch: Stamp,
) -> Result<()> {
    let until = seconds_from_now(life.saturating_add(MARGIN));
    let id = format!("{PRIVATE_PREFIX}{BOOK}.{}-{until}", uuid::Uuid::new_v4().simple());
    // A write to a user's memberships answers with all of them, and a member may be allowed one.
    let mut masked = token.as_str().as_bytes().to_vec();
    chat.client.transport.mask(&id, &mut masked)?;
    let custom = json!({ "masked": STANDARD.encode(masked), "epoch": epoch.micros().to_string() });
    let row = (id.into(), Custom::from_struct(&custom)?);
    chat.put_private_rows(&book(BOOK, user), [row]).await.map(drop)
}

/// Nothing if it was recorded under another secret key, which this one could not revoke anyway.
fn token_in(chat: &Chat, row: &Entry) -> Option<String> {
    let mut bytes = STANDARD.decode(row.record.custom.get_str("masked")?).ok()?;
    chat.client.transport.mask(&row.id, &mut bytes).ok()?;
    String::from_utf8(bytes).ok()
}

fn is_over(row: &Entry) -> bool {
    let until = row.id.rsplit_once('-').and_then(|(_, until)| until.parse::<u64>().ok());
    until.is_some_and(|until| until < seconds_from_now(Duration::ZERO))
}

pub(super) async fn is_any_live(chat: &Chat, user: &UserId) -> Result<bool> {
    Ok(!books::rows(chat, book(BOOK, user), Query::default()).await?.iter().all(is_over))
}

/// Forgets the tokens that have expired, and revokes the oldest of too many.
pub(crate) async fn tidy(chat: &Chat, user: &UserId) -> Result<()> {
    let (book, bare) = (book(BOOK, user), Query { include: Include::EMBEDDED, ..Query::default() });
    let rows = books::rows(chat, book.clone(), bare).await?;
    let (over, mut live): (Vec<_>, Vec<_>) = rows.into_iter().partition(is_over);
    forget(chat, &book, &over).await?;
    live.sort_by_key(|row| row.record.stamp());
    live.truncate(live.len().saturating_sub(MOST_TOKENS));
    let oldest: Vec<_> = live.into_iter().map(|row| row.id).collect();
    revoke_rows(chat, &book, &chat.find_rows(&book, &oldest).await?).await
}

pub(super) async fn revoke_before(chat: &Chat, user: &UserId, epoch: Stamp) -> Result<()> {
    let book = book(BOOK, user);
    let mut rows = books::rows(chat, book.clone(), Query::default()).await?;
    let epoch_of =
        |row: &Entry| row.record.custom.get_str("epoch")?.parse().ok().map(Stamp::from_micros);
    rows.retain(|row| !is_over(row) && epoch_of(row) < Some(epoch));
    revoke_rows(chat, &book, &rows).await
}

/// The records go last, so that after a failure the next call finds them.
async fn revoke_rows(chat: &Chat, book: &Owner, rows: &[Entry]) -> Result<()> {
    let tokens: Vec<_> = rows.iter().filter_map(|row| token_in(chat, row)).collect();
    try_all(tokens.iter().map(|token| revoke(chat, token))).await?;
    forget(chat, book, rows).await
}

pub(crate) async fn revoke(chat: &Chat, token: &str) -> Result<()> {
    // A user can revoke their own token first, and that must not block their removal.
    let is_dead = |error: &Error| {
        let words = error.to_string();
        matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::AccessDenied)
            && (words.contains("is expired") || words.contains("is revoked"))
    };
    chat.revoke_token(token)
        .await
        .or_else(|error| if is_dead(&error) { Ok(()) } else { Err(error) })
}

async fn forget(chat: &Chat, book: &Owner, rows: &[Entry]) -> Result<()> {
    let ids: Vec<_> = rows.iter().map(|row| row.id.clone()).collect();
    books::remove(chat, book, &ids).await?;
    let made = rows.iter().filter(|row| row.side.is_some());
    let made: Vec<_> = made.map(|row| book.far_side(&row.id)).collect();
    try_all(made.iter().map(|stand_in| chat.objects().remove(stand_in, None))).await
}
