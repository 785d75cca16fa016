//! The schema of an answer that adds fields to what was asked.

use utoipa::PartialSchema;
use utoipa::openapi::{ArrayBuilder, ObjectBuilder, RefOr, Schema, Type};

type Property = (&'static str, RefOr<Schema>);

/// The settings and the added fields as one flat object, without the SRTCP keys.
/// A derived `allOf` would match nothing, since the settings allow no further field.
pub(crate) fn extended<Settings: PartialSchema>(
    description: &str,
    required: impl IntoIterator<Item = Property>,
    optional: impl IntoIterator<Item = Property>,
) -> RefOr<Schema> {
    let mut schema = Settings::schema();
    if let RefOr::T(Schema::Object(object)) = &mut schema {
        (object.description, object.additional_properties) = (Some(description.into()), None);
        object.properties.retain(|name, _| !name.ends_with("key"));
        for (name, schema) in required {
            object.properties.insert(name.into(), schema);
            object.required.push(name.into());
        }
        object.properties.extend(optional.into_iter().map(|(name, schema)| (name.into(), schema)));
    }
    schema
}

/// A list of some of these words.
pub(crate) fn words(words: [&str; 2], description: &str) -> RefOr<Schema> {
    let word = ObjectBuilder::new().schema_type(Type::String).enum_values(Some(words));
    ArrayBuilder::new().items(word).description(Some(description)).into()
}
