//! Attachments: fetched and decoded off the UI thread, once they come into view.

use std::collections::HashMap;

use egui::{ColorImage, Image, TextureHandle, TextureOptions, Ui, vec2};
use pubnub_chat::SharedFile;

use crate::background::{Background, Slot};

const MOST_KEPT: usize = 64;
const LARGEST: [u16; 2] = [340, 190];

/// `None` is a file that is no picture after all.
#[derive(Default)]
pub(crate) struct Pictures(HashMap<String, Slot<Option<TextureHandle>>>);

impl Pictures {
    pub(crate) fn show(&mut self, ui: &mut Ui, file: &SharedFile, background: &Background) {
        let is_picture = matches!(file.mime_type(), Some("image/png" | "image/jpeg"));
        if self.0.len() > MOST_KEPT {
            self.0.clear();
        }
        let slot = is_picture.then(|| {
            self.0.entry(file.id().to_owned()).or_insert_with(|| {
                let (file, context) = (file.clone(), ui.ctx().clone());
                background.load(move || load(file.clone(), context.clone()))
            })
        });
        if let Some(Some(texture)) = slot.and_then(|slot| slot.poll(|_| {})) {
            let image = Image::new(&*texture).max_size(vec2(LARGEST[0].into(), LARGEST[1].into()));
            ui.add_space(2.0);
            ui.add(image.corner_radius(10).alt_text(file.name()));
        } else {
            ui.weak(format!("📎 {}", file.name()));
        }
    }
}

async fn load(
    file: SharedFile,
    context: egui::Context,
) -> pubnub_chat::Result<Option<TextureHandle>> {
    let contents = file.download().await?;
    let decode = move || {
        // Twice the size on screen, for dense displays.
        let [width, height] = LARGEST.map(|side| u32::from(side) * 2);
        let mut picture = image::load_from_memory(&contents).ok()?;
        if picture.width() > width || picture.height() > height {
            picture = picture.thumbnail(width, height);
        }
        let size = [picture.width() as usize, picture.height() as usize];
        let pixels = ColorImage::from_rgba_unmultiplied(size, &picture.into_rgba8());
        Some(context.load_texture(file.id(), pixels, TextureOptions::LINEAR))
    };
    Ok(tokio::task::spawn_blocking(decode).await.ok().flatten())
}
