//! ONNX models: files, shapes and the meaning of each operator.
