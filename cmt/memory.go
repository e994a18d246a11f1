package cmt

func newLayer(shape Layer) []byte { return make([]byte, shape.N*shape.SymbolSize) }
