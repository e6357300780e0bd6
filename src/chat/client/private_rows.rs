//! Memberships between objects that only stand for something, and which no other user can list.

use futures_util::future::try_join_all;
use smol_str::SmolStr;

use super::chat::Chat;
use crate::{
    conventions::INTERNAL,
    model::{Custom, Edit, Entry, Field, Owner, Patch, Result},
    rest::objects::WriteOptions,
    transport::{CONCURRENT_REQUESTS, chunks},
};

impl Chat {
    /// Gives the rows as they are stored.
    pub(crate) async fn put_private_rows(
        &self,
        owner: &Owner,
        rows: impl IntoIterator<Item = (SmolStr, Custom)>,
    ) -> Result<Vec<Entry>> {
        let as_patch = |(id, custom)| {
            let mut patch = Patch::default();
            patch.set_custom(custom);
            (id, patch)
        };
        let rows: Vec<_> = rows.into_iter().map(as_patch).collect();
        let mut stored = Vec::new();
        for rows in chunks(&rows, |(id, _)| id) {
            stored.extend(match self.set_rows(owner, rows).await {
                // A keyset with referential integrity needs both sides to exist.
                Err(error)
                    if error.status().is_some()
                        && !error.is_transient()
                        && !error.is_service_refusal() =>
                {
                    let sides = rows.iter().map(|(id, _)| owner.far_side(id));
                    self.create_stand_ins(&sides.chain([owner.clone()]).collect::<Vec<_>>())
                        .await?;
                    self.set_rows(owner, rows).await?
                }
                written => written?,
            });
        }
        Ok(stored)
    }

    async fn create_stand_ins(&self, stand_ins: &[Owner]) -> Result<()> {
        let hidden = Edit::of_text(Field::Kind, Some(INTERNAL)).patch;
        for batch in stand_ins.chunks(CONCURRENT_REQUESTS) {
            let create = |owner| self.objects().write(owner, &hidden, WriteOptions::default());
            try_join_all(batch.iter().map(create)).await?;
        }
        Ok(())
    }
}
