"""A lab's own decoders: scikit-learn pipelines, ONNX networks and plug-ins."""
