"""Saves the same pictures and labels in every way that NumPy, pyarrow and Pillow offer."""

import gzip
import io
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
from PIL import Image
from pyarrow import feather, parquet

folder = Path(sys.argv[1])
pixels = np.frombuffer((folder / "pixels").read_bytes(), np.uint8).reshape(-1, 3, 8, 8)
labels = np.frombuffer((folder / "labels").read_bytes(), np.uint8).astype(np.int64)
nhwc = np.ascontiguousarray(pixels.transpose(0, 2, 3, 1))
unit = (pixels / 255).astype(np.float32)
out = folder / "sets"
out.mkdir()


def png(picture, mode="RGB"):
    buffer = io.BytesIO()
    Image.fromarray(picture).convert(mode).save(buffer, "PNG")
    return buffer.getvalue()


def write_arrow(name, table, writer=pa.ipc.new_file):
    with writer(out / name, table.schema) as stream:
        stream.write_table(table, max_chunksize=7)


np.savez(out / "plain.npz", x=unit, y=labels)
np.savez(out / "positional.npz", nhwc, labels.astype(np.int32)[:, None])
np.savez_compressed(out / "one-hot.npz", images=pixels, labels=np.eye(4)[labels], note=np.array(["text"]))
np.savez(out / "fortran.npz", x=np.asfortranarray(unit).astype(">f8"), y=labels.astype(">i2"))
np.savez(out / "keras.npz", x_train=nhwc[:3] * 0, y_train=labels[:3], x_test=nhwc, y_test=labels)
np.savez(out / "bare-training.npz", x=nhwc[:3] * 0, y=labels[:3], x_validation=nhwc, y_validation=labels)
flat = pa.FixedSizeListArray.from_arrays(pa.array(unit.ravel()), 192)
write_arrow("flat.arrow", pa.table({"x": flat, "y": labels}))
write_arrow("nested.arrows", pa.table({"x": unit.tolist(), "label": labels}), pa.ipc.new_stream)
write_arrow("tensor.arrow", pa.table({"image": pa.FixedShapeTensorArray.from_numpy_ndarray(nhwc), "label": labels}))
permuted = pa.FixedShapeTensorArray.from_numpy_ndarray(np.ascontiguousarray(unit.swapaxes(2, 3)).swapaxes(2, 3))
write_arrow("permuted.arrow", pa.table({"x": permuted, "y": labels}))
write_arrow("hub.arrow", pa.table({"img": [{"bytes": png(p), "path": None} for p in nhwc], "label": labels}))
feather.write_feather(pa.table({"x": flat, "y": labels}), out / "lz4.feather")
for index, (picture, label) in enumerate(zip(nhwc, labels, strict=True)):
    for name, content in [
        (f"folder/class {label}/{index}.PNG", png(picture, "RGBA")),
        # A border that the crop takes away again, in a file whose extension is wrong.
        (f"wide/{label}/deep/{index}.jpg", png(np.pad(picture, ((0, 0), (3, 3), (0, 0))))),
    ]:
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_bytes(content)
for stray in ["README.md", "class 0/Thumbs.db", "class 0/._1.PNG", ".ipynb_checkpoints/1.png"]:
    (out / "folder" / stray).parent.mkdir(exist_ok=True)
    (out / "folder" / stray).write_text("stray")

np.savez(folder / "pickled.npz", x=np.array([[1], [2, 3]], dtype=object), y=labels[:2])
np.savez(folder / "uneven.npz", x=unit, y=labels[1:])
np.savez(folder / "nan.npz", x=unit * np.nan, y=labels)
np.savez(folder / "no-class.npz", x=unit, y=np.zeros((len(labels), 4)))
np.savez(folder / "wide-pixels.npz", x=pixels.astype(np.int64), y=labels)
np.savez(folder / "flags.npz", x=pixels > 127, y=labels)
write_arrow("../flags.arrow", pa.table({"x": (pixels > 127).tolist(), "y": labels}))
jpeg = io.BytesIO()
Image.fromarray(nhwc[0]).save(jpeg, "JPEG", quality=100)
for name, content in [("whole", jpeg.getvalue() + b"trailer"), ("cut", jpeg.getvalue()[:-40])]:
    (folder / name / "0").mkdir(parents=True)
    (folder / name / "0" / "a.jpg").write_bytes(content)
write_arrow("../ragged.arrow", pa.table({"x": [[1.0], [1.0, 2.0]], "y": [0, 1]}))
(folder / "bomb.gz").write_bytes(gzip.compress(bytes([0, 0, 8, 3]) + (60000).to_bytes(4, "big") * 3))

# As Hugging Face keeps data sets: shards of two splits, and single files with each codec.
hub = pa.table({"image": [{"bytes": png(p), "path": None} for p in nhwc], "label": labels, "note": ["a"] * len(labels)})
(out / "shards" / "data").mkdir(parents=True)
for name, part in [
    ("test-00000-of-00002", hub[:25]),
    ("test-00001-of-00002", hub[25:]),
    ("train-00000-of-00001", hub[:3]),
]:
    parquet.write_table(part, out / "shards" / "data" / f"{name}.parquet")
for codec in ["snappy", "zstd", "gzip"]:
    parquet.write_table(pa.table({"x": unit.tolist(), "y": labels}), out / f"{codec}.parquet", compression=codec)
feather.write_feather(hub, out / "zstd.feather", compression="zstd")

# Each of EXIF's eight orientations, stored so that it is upright once turned.
turns = Image.Transpose
undo = [None, turns.FLIP_LEFT_RIGHT, turns.ROTATE_180, turns.FLIP_TOP_BOTTOM, turns.TRANSPOSE, turns.ROTATE_90]
undo += [turns.TRANSVERSE, turns.ROTATE_270]
(out / "turned" / "images").mkdir(parents=True)
for index, picture in enumerate(nhwc):
    exif, stored = Image.Exif(), Image.fromarray(picture)
    exif[0x0112] = index % 8 + 1
    stored = stored.transpose(undo[index % 8]) if index % 8 else stored
    stored.save(out / "turned" / "images" / f"p{index}.jpg", exif=exif, quality=100, subsampling=0, keep_rgb=True)
rows = "".join(f'"kind {label}";p{index}\r\n' for index, label in enumerate(labels))
(out / "turned" / "labels.csv").write_text(f"Class;Image ID\r\n{rows};\r\n", encoding="utf-8-sig", newline="")
