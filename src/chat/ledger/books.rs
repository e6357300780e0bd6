//! Rows between stand-ins.

use smol_str::SmolStr;

use crate::{
    chat::client::chat::Chat,
    conventions::{PRIVATE_PREFIX, digests::digest},
    model::{Entry, Filter, Listing, MAX_PAGE_SIZE, Owner, Result},
    rest::objects::Query,
    transport::chunks,
};

/// The id that stands for `name` in one of the books.
pub(super) fn stand_in(book: &str, name: &str) -> SmolStr {
    format!("{PRIVATE_PREFIX}{book}.{}", digest(name)).into()
}

/// A member can make a stand-in join a channel of their own, so only rows to stand-ins count.
pub(super) async fn rows(chat: &Chat, owner: Owner, query: Query) -> Result<Vec<Entry>> {
    let is_users = matches!(owner, Owner::User(_));
    let listing = Listing::Memberships(owner);
    let mut rows = chat.objects().list_all(&listing, query.clone(), usize::MAX).await?;
    let is_padded = rows.iter().any(|row| !row.id.starts_with(PRIVATE_PREFIX));
    // Changing the others between two pages might hide a row that counts. A filter keeps them off
    // the pages, but is not known to find a stand-in that has no record, so it only adds.
    if is_users && is_padded && rows.len() >= MAX_PAGE_SIZE {
        let filter = Some(Filter::channel().id().starts_with(PRIVATE_PREFIX));
        rows.extend(
            chat.objects().list_all(&listing, Query { filter, ..query }, usize::MAX).await?,
        );
        rows.sort_by(|a, b| a.id.cmp(&b.id));
        rows.dedup_by(|a, b| a.id == b.id);
    }
    rows.retain(|row| row.id.starts_with(PRIVATE_PREFIX));
    Ok(rows)
}

pub(super) async fn remove(chat: &Chat, owner: &Owner, ids: &[SmolStr]) -> Result<()> {
    for ids in chunks(ids, SmolStr::as_str) {
        chat.objects().manage(owner, &[], ids, &Query::least()).await?;
    }
    Ok(())
}
