//! The columns of a trace. docs/reference/traces.md describes them.

use std::collections::HashMap;

use arrow_schema::{DataType, Field, Fields, Schema};
use espalier_support::{Error, Result};

use super::header::{Header, VERSION, check_version};
use crate::Kind;

const VERSION_KEY: &str = "espalier.trace.version";
const HEADER_KEY: &str = "espalier.trace.header";

pub const NOT_A_TRACE: &str = "this Arrow file is not an Espalier trace; --trace writes one";

/// The last row has the kind `end`, which follows the kinds of events in the dictionary.
pub const END_KIND: i8 = Kind::ALL.len() as i8;

fn fields() -> Fields {
    let names = |key: DataType| DataType::Dictionary(Box::new(key), Box::new(DataType::Utf8));
    Fields::from(vec![
        Field::new("start", DataType::UInt64, false),
        Field::new("end", DataType::UInt64, false),
        Field::new("kind", names(DataType::Int8), false),
        Field::new("actor", names(DataType::Int32), true),
        Field::new("subject", names(DataType::Int32), true),
        Field::new("column", DataType::Int16, false),
        Field::new("row", DataType::Int16, false),
        Field::new("value", DataType::UInt64, false),
        Field::new("unfinished", DataType::Boolean, false),
        Field::new("data", DataType::Binary, true),
    ])
}

pub fn schema_of(header: &Header) -> serde_json::Result<Schema> {
    let metadata = [(VERSION_KEY.to_owned(), VERSION.to_string()), (HEADER_KEY.into(), serde_json::to_string(header)?)];
    Ok(Schema::new_with_metadata(fields(), HashMap::from(metadata)))
}

pub fn header_of(schema: &Schema) -> Result<Header> {
    let damaged = |cause: String| Error::invalid_input(format!("the trace is damaged: {cause}"));
    let (Some(version), header) = (schema.metadata().get(VERSION_KEY), schema.metadata().get(HEADER_KEY)) else {
        return Err(Error::invalid_input(NOT_A_TRACE));
    };
    check_version(version.parse().map_err(|_| damaged("its version is not a number".into()))?)?;
    let shape = |fields: &Fields| -> Vec<_> {
        fields.iter().map(|field| (field.name().clone(), field.data_type().clone())).collect()
    };
    if shape(schema.fields()) != shape(&fields()) {
        return Err(damaged("its columns are not those of a trace".into()));
    }
    let header: Header = serde_json::from_str(header.map_or("", |text| text.as_str()))
        .map_err(|error| damaged(format!("its header cannot be read ({error})")))?;
    header.design.check()?;
    Ok(header)
}
