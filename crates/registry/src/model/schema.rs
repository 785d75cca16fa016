//! The schema of an answer that adds fields to what was asked.

use utoipa::PartialSchema;
use utoipa::openapi::{RefOr, Schema};

type Property = (&'static str, RefOr<Schema>);

/// One flat object. A derived `allOf` would match nothing, since the settings allow no further field.
pub(super) fn extended<Settings: PartialSchema>(
    description: &str,
    required: impl IntoIterator<Item = Property>,
    optional: impl IntoIterator<Item = Property>,
) -> RefOr<Schema> {
    let mut schema = Settings::schema();
    if let RefOr::T(Schema::Object(object)) = &mut schema {
        (object.description, object.additional_properties) = (Some(description.into()), None);
        for (name, schema) in required {
            object.properties.insert(name.into(), schema);
            object.required.push(name.into());
        }
        object.properties.extend(optional.into_iter().map(|(name, schema)| (name.into(), schema)));
    }
    schema
}
