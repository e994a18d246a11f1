// Package treedir keeps a Coded Merkle Tree in a directory, for the cmt command: a header
// file, and a file for each layer. The layers' files can also be joined into one stream.
//
// Damage to any of them is taken as erasure.
package treedir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spar-node/spar/cmd/cmt/internal/bulk"
	"github.com/spar-node/spar/internal/coding/memory"
)

// maxLayers is more than any tree has.
const maxLayers = 32

// A Dir is an open tree.
type Dir struct {
	Header
	path   string
	stream []byte // or nil, for a directory
	warn   func(damage string)
}

// within does not clean the path as filepath.Join does, which would change where a link
// before ".." leads.
func within(path, name string) string {
	const separator = string(filepath.Separator)
	return strings.TrimSuffix(path, separator) + separator + name
}

func layerPath(path string, layer int) string { return within(path, "layer-"+strconv.Itoa(layer)) }

// Open reads a directory's header. warn hears of all damage that is found, now or later.
func Open(path string, warn func(damage string)) (*Dir, error) {
	if _, err := os.Stat(path); err != nil {
		return nil, fmt.Errorf("%s is not a directory made by cmt encode: %w", path, err)
	}
	name := within(path, headerName)
	data, err := os.ReadFile(name)
	if err == nil {
		var h Header
		if h, err = parseHeader(data); err == nil {
			return &Dir{Header: h, path: path, warn: warn}, nil
		}
		err = fmt.Errorf("%s: %w", name, err)
	}
	for layer := range maxLayers {
		file, _ := os.ReadFile(layerPath(path, layer)) // another may do
		if h, found := findHeader(file); found {
			warn(fmt.Sprintf("%v; using its copy in %s", err, layerPath(path, layer)))
			return &Dir{Header: h, path: path, warn: warn}, nil
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is not a directory made by cmt encode: %w", path, err)
	}
	return nil, fmt.Errorf("%w, and no layer has a copy of it", err)
}

// OpenStream is Open for what [WriteStream] wrote. Messages call it by name.
func OpenStream(name string, stream []byte, warn func(damage string)) (*Dir, error) {
	h, found := findStreamHeader(stream)
	if !found {
		return nil, fmt.Errorf("%s is not a tree made by cmt encode: it has no header", name)
	}
	return &Dir{h, name, stream, warn}, nil
}

// file returns a copy of as much of a layer's file as can be read.
func (d *Dir) file(layer int, meter *bulk.Meter) ([]byte, error) {
	_, _, size := d.places(layer)
	if d.stream == nil {
		return bulk.ReadFile(layerPath(d.path, layer), size, meter)
	}
	rest := d.stream[min(d.inStream(layer), len(d.stream)):]
	return append(memory.Dirty(size)[:0], rest[:min(size, len(rest))]...), nil
}

// read counts whatever it cannot get of a layer as lost.
func (d *Dir) read(layer int, meter *bulk.Meter) held {
	file, err := d.file(layer, meter)
	content, whole := d.parseLayer(layer, file)
	switch {
	case d.stream == nil && d.foreign(file):
		d.warn(fmt.Sprintf("%s belongs to another tree than the header; without a header file, that of layer-0 is used", layerPath(d.path, layer)))
	case err != nil:
		d.warn(fmt.Sprintf("%v; taking that as lost symbols", err))
	case !whole && d.stream != nil:
		d.warn(fmt.Sprintf("%s is cut short in layer %d; taking what is there", d.path, layer))
	case !whole:
		d.warn(fmt.Sprintf("%s has the wrong length; taking what is there", layerPath(d.path, layer)))
	}
	return content
}
