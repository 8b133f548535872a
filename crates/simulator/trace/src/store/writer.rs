//! Writes rows as Arrow batches. A batch reaches the file in one write, so a killed run leaves whole batches.

use std::io::{self, Write};
use std::mem::take;
use std::sync::Arc;

use arrow_array::types::{ArrowDictionaryKeyType, Int8Type, Int32Type};
use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, DictionaryArray, Int16Array, PrimitiveArray, RecordBatch, StringArray,
    UInt64Array,
};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, SchemaRef};

use super::schema::{END_KIND, schema_of};
use super::{Header, Names, Summary};
use crate::{Event, Kind, NO_SUBJECT, Tile};

/// Few enough that a batch stays in the processor's cache between filling and writing.
const BATCH_ROWS: usize = 8192;
const BATCH_DATA_BYTES: usize = 1 << 20;
const NULL_KEY: i32 = -1;

pub struct Writer<W> {
    output: W,
    encoder: StreamWriter<Vec<u8>>,
    schema: SchemaRef,
    names: Names,
    /// The values of the kind, actor and subject columns.
    dictionaries: [ArrayRef; 3],
    columns: Columns,
}

struct Columns {
    start: Vec<u64>,
    end: Vec<u64>,
    kind: Vec<i8>,
    actor: Vec<i32>,
    subject: Vec<i32>,
    column: Vec<i16>,
    row: Vec<i16>,
    value: Vec<u64>,
    unfinished: Vec<bool>,
    offsets: Vec<i32>,
    data: Vec<u8>,
}

impl<W: Write> Writer<W> {
    pub fn create(output: W, header: &Header) -> io::Result<Self> {
        Self::resume(output, header, 0)
    }

    /// Continues a stream that already holds `messages` whole messages.
    pub fn resume(output: W, header: &Header, messages: u64) -> io::Result<Self> {
        let schema = Arc::new(schema_of(header)?);
        let names = Names::new(&header.design);
        let kinds = Kind::ALL.map(Kind::name).into_iter().chain(["end"]);
        let mut writer = Self {
            output,
            encoder: StreamWriter::try_new(Vec::new(), &schema).map_err(io::Error::other)?,
            schema,
            dictionaries: [
                Arc::new(StringArray::from_iter_values(kinds)),
                Arc::new(StringArray::from_iter_values(&names.actors)),
                Arc::new(StringArray::from_iter_values(&names.subjects)),
            ],
            names,
            columns: Columns::default(),
        };
        if messages > 0 {
            writer.encoder.get_mut().clear();
        }
        // An empty batch brings out the dictionaries, which a stream may hold only once.
        writer.encode()?;
        if messages > writer.dictionaries.len() as u64 {
            writer.encoder.get_mut().clear();
        }
        writer.write_encoded()?;
        Ok(writer)
    }

    #[inline]
    pub fn push(&mut self, event: &Event, tile: Tile, data: &[u8]) -> io::Result<()> {
        let subject = match event.subject {
            NO_SUBJECT => NULL_KEY,
            subject => (self.names.first_subject(event.kind) + subject) as i32,
        };
        self.columns.push(event, [event.kind as i32, event.actor as i32, subject], tile, data);
        if self.columns.start.len() >= BATCH_ROWS || self.columns.data.len() >= BATCH_DATA_BYTES {
            self.flush()?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> io::Result<()> {
        if self.columns.start.is_empty() {
            return Ok(());
        }
        self.encode()?;
        self.write_encoded()
    }

    /// Adds the `end` row, as a batch of its own that can be read without the others.
    pub fn finish(mut self, summary: &Summary) -> io::Result<W> {
        self.flush()?;
        let end = Event::instant(Kind::Kernel, 0, 0, summary.cycles, summary.cycles);
        self.columns.push(&end, [END_KIND.into(), NULL_KEY, NULL_KEY], Tile::default(), &serde_json::to_vec(summary)?);
        self.encode()?;
        self.encoder.finish().map_err(io::Error::other)?;
        self.write_encoded()?;
        Ok(self.output)
    }

    fn encode(&mut self) -> io::Result<()> {
        let arrays = take(&mut self.columns).into_arrays(&self.dictionaries);
        let batch = arrays.and_then(|arrays| RecordBatch::try_new(self.schema.clone(), arrays));
        batch.and_then(|batch| self.encoder.write(&batch)).map_err(io::Error::other)
    }

    fn write_encoded(&mut self) -> io::Result<()> {
        self.output.write_all(self.encoder.get_ref())?;
        self.encoder.get_mut().clear();
        Ok(())
    }
}

impl Default for Columns {
    fn default() -> Self {
        fn column<T>() -> Vec<T> {
            Vec::with_capacity(BATCH_ROWS + 1)
        }
        let mut offsets = column();
        offsets.push(0);
        Self {
            start: column(),
            end: column(),
            kind: column(),
            actor: column(),
            subject: column(),
            column: column(),
            row: column(),
            value: column(),
            unfinished: column(),
            offsets,
            data: Vec::new(),
        }
    }
}

impl Columns {
    #[inline]
    fn push(&mut self, event: &Event, [kind, actor, subject]: [i32; 3], tile: Tile, data: &[u8]) {
        self.start.push(event.start);
        self.end.push(event.end);
        self.kind.push(kind as i8);
        self.actor.push(actor);
        self.subject.push(subject);
        self.column.push(tile.column as i16);
        self.row.push(tile.row as i16);
        self.value.push(event.value);
        self.unfinished.push(event.unfinished);
        if !data.is_empty() {
            self.data.extend_from_slice(data);
        }
        self.offsets.push(self.data.len() as i32);
    }

    fn into_arrays(self, [kinds, actors, subjects]: &[ArrayRef; 3]) -> Result<Vec<ArrayRef>, ArrowError> {
        let rows = self.start.len();
        let has_data = BooleanBuffer::collect_bool(rows, |row| self.offsets[row + 1] > self.offsets[row]);
        let data =
            BinaryArray::try_new(OffsetBuffer::new(self.offsets.into()), self.data.into(), Some(has_data.into()));
        let unfinished = BooleanBuffer::collect_bool(rows, |row| self.unfinished[row]);
        Ok(vec![
            Arc::new(UInt64Array::from(self.start)),
            Arc::new(UInt64Array::from(self.end)),
            named::<Int8Type>(self.kind, None, kinds)?,
            named_or_null(self.actor, actors)?,
            named_or_null(self.subject, subjects)?,
            Arc::new(Int16Array::from(self.column)),
            Arc::new(Int16Array::from(self.row)),
            Arc::new(UInt64Array::from(self.value)),
            Arc::new(BooleanArray::new(unfinished, None)),
            Arc::new(data?),
        ])
    }
}

fn named_or_null(mut keys: Vec<i32>, names: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let nulls = keys.contains(&NULL_KEY).then(|| {
        let present = BooleanBuffer::collect_bool(keys.len(), |row| keys[row] != NULL_KEY);
        // Some readers look a key up before they see that it is null.
        keys.iter_mut().for_each(|key| *key = (*key).max(0));
        present.into()
    });
    named::<Int32Type>(keys, nulls, names)
}

fn named<Key: ArrowDictionaryKeyType>(
    keys: Vec<Key::Native>,
    nulls: Option<NullBuffer>,
    names: &ArrayRef,
) -> Result<ArrayRef, ArrowError> {
    Ok(Arc::new(DictionaryArray::try_new(PrimitiveArray::<Key>::new(keys.into(), nulls), names.clone())?))
}
