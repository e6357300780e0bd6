//! Attachments: fetched and decoded off the UI thread, once they come into view.

use std::{collections::HashMap, io::Cursor};

use egui::{ColorImage, Image, Label, TextureHandle, TextureOptions, Ui, UiBuilder, Vec2, vec2};
use image::{DynamicImage, ImageDecoder, ImageReader, ImageResult};
use pubnub_chat::{Outgoing, SharedFile};

use crate::{
    background::{Background, Slot},
    theme::{note, palette},
};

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
        let texture = slot.and_then(|slot| slot.poll(|_| {})).and_then(|texture| texture.as_ref());
        // The sender's figures let the row take its room now. An official SDK gives none.
        let size = file.dimensions().filter(|_| is_picture).map(pixels);
        draw(ui, texture, size, file.name(), &caption(file));
    }

    /// `key` is that of the message's row.
    pub(crate) fn show_queued(
        &mut self,
        ui: &mut Ui,
        key: &str,
        outgoing: &Outgoing,
        background: &Background,
    ) {
        for (index, (name, contents)) in
            outgoing.file_names().into_iter().zip(outgoing.file_contents()).enumerate()
        {
            let slot = self.0.entry(format!("{key}/{index}")).or_insert_with(|| {
                let picture = decode(contents.to_vec(), name.to_owned(), ui.ctx().clone());
                background.once(async move { Ok(picture.await) })
            });
            let texture = slot.poll(|_| {}).and_then(|texture| texture.as_ref());
            draw(ui, texture, None, name, &format!("📎 {name}"));
        }
    }
}

fn draw(
    ui: &mut Ui,
    texture: Option<&TextureHandle>,
    size: Option<Vec2>,
    name: &str,
    caption: &str,
) {
    let Some(size) = size.or(texture.map(TextureHandle::size_vec2)) else {
        ui.weak(caption);
        return;
    };
    let largest = vec2(LARGEST[0].into(), LARGEST[1].into());
    ui.add_space(2.0);
    let (_, rect) = ui.allocate_space(size * (largest / size).min_elem().min(1.0));
    let mut room = ui.new_child(UiBuilder::new().max_rect(rect));
    if let Some(texture) = texture {
        room.add(
            Image::new(texture).fit_to_exact_size(rect.size()).corner_radius(10).alt_text(name),
        );
    } else {
        room.painter().rect_filled(rect, 10.0, palette(ui).hover);
        room.put(rect, Label::new(note(caption)).truncate());
    }
}

fn pixels((width, height): (u32, u32)) -> Vec2 {
    let side = |pixels| f32::from(u16::try_from(pixels).unwrap_or(u16::MAX));
    vec2(side(width), side(height))
}

fn caption(file: &SharedFile) -> String {
    let size = file.size().map(|bytes| format!(" ({} kB)", bytes.div_ceil(1000)));
    format!("📎 {}{}", file.name(), size.unwrap_or_default())
}

async fn load(
    file: SharedFile,
    context: egui::Context,
) -> pubnub_chat::Result<Option<TextureHandle>> {
    Ok(decode(file.download().await?, file.id().to_owned(), context).await)
}

async fn decode(
    contents: impl AsRef<[u8]> + Send + 'static,
    name: String,
    context: egui::Context,
) -> Option<TextureHandle> {
    let decode = move || {
        // Twice the size on screen, for dense displays.
        let [width, height] = LARGEST.map(|side| u32::from(side) * 2);
        let mut picture = upright(contents.as_ref()).ok()?;
        if picture.width() > width || picture.height() > height {
            picture = picture.thumbnail(width, height);
        }
        let size = [picture.width() as usize, picture.height() as usize];
        let pixels = ColorImage::from_rgba_unmultiplied(size, &picture.into_rgba8());
        Some(context.load_texture(name, pixels, TextureOptions::LINEAR))
    };
    tokio::task::spawn_blocking(decode).await.ok().flatten()
}

/// A photo's dimensions are those that it has once it is turned as its camera says.
fn upright(contents: &[u8]) -> ImageResult<DynamicImage> {
    let reader = || ImageReader::new(Cursor::new(contents)).with_guessed_format();
    let mut picture = reader()?.decode()?;
    picture.apply_orientation(reader()?.into_decoder()?.orientation()?);
    Ok(picture)
}
