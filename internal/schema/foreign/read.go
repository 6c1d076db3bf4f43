package foreign

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/tooluse/tooluse/internal/schema/tree"
)

// read parses a schema as it may come from a file or a careless server.
func (im *importer) read(data []byte) (*tree.Node, error) {
	text, encoding, err := decodeText(data)
	if err != nil {
		return nil, err
	}
	if encoding != "" {
		im.note("", "the schema is "+encoding, "converted to plain UTF-8")
	}
	root := tree.NewNull()
	if len(bytes.TrimSpace(text)) > 0 {
		if root, err = tree.Parse(text); err != nil {
			return nil, fmt.Errorf("the schema is not JSON: %w", err)
		}
	}
	if inner, err := tree.Parse([]byte(root.Str())); err == nil && inner.Is(tree.Object) {
		im.note("", "the schema is JSON inside a string", "unwrapped")
		root = inner
	}
	switch {
	case root.Is(tree.Null), root.IsBool(true), root.Is(tree.Array) && len(root.Items) == 0:
		return tree.NewObject(), nil
	case !root.Is(tree.Object):
		return nil, fmt.Errorf("the schema must be a JSON object, got %s", brief(root))
	}
	im.dropRepeats(root, "")
	return root, nil
}

// decodeText returns data as UTF-8, and names its encoding if that was another.
// JSON starts with an ASCII character, so its zero bytes give away UTF-16 and
// UTF-32 even without a byte-order mark.
func decodeText(data []byte) (text []byte, encoding string, err error) {
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	zero := func(i int) bool { return i < len(data) && data[i] == 0 }
	text = data
	switch {
	case zero(0) && zero(1):
		encoding = "UTF-32"
		text, err = decodeUnits(data, 4, binary.BigEndian)
	case zero(2) && zero(3):
		encoding = "UTF-32"
		text, err = decodeUnits(data, 4, binary.LittleEndian)
	case starts("\xfe\xff"), zero(0):
		encoding = "UTF-16"
		text, err = decodeUnits(data, 2, binary.BigEndian)
	case starts("\xff\xfe"), zero(1):
		encoding = "UTF-16"
		text, err = decodeUnits(data, 2, binary.LittleEndian)
	case !utf8.Valid(data):
		err = notUTF8(data)
	case starts("\uFEFF"):
		encoding = "UTF-8 with a byte-order mark"
	}
	return bytes.TrimLeft(text, "\uFEFF"), encoding, err
}

func decodeUnits(data []byte, width int, order binary.ByteOrder) ([]byte, error) {
	if len(data)%width != 0 {
		return nil, errors.New("the schema looks like UTF-16 or UTF-32, but ends in the middle of a character")
	}
	var runes []rune
	var units []uint16
	for i := 0; i < len(data); i += width {
		if width == 4 {
			runes = append(runes, rune(order.Uint32(data[i:])))
		} else {
			units = append(units, order.Uint16(data[i:]))
		}
	}
	return []byte(string(append(runes, utf16.Decode(units)...))), nil
}

// notUTF8 refuses to guess a code page: a wrong guess would change enum values.
func notUTF8(data []byte) error {
	at := 0
	for {
		r, size := utf8.DecodeRune(data[at:])
		if r == utf8.RuneError && size == 1 {
			break
		}
		at += size
	}
	line := 1 + bytes.Count(data[:at], []byte("\n"))
	return fmt.Errorf("the schema is not UTF-8: line %d has the byte %#x; save it as UTF-8", line, data[at])
}

// dropRepeats keeps the last value of a repeated key, as most JSON readers do.
func (im *importer) dropRepeats(n *tree.Node, path string) {
	position := make(map[string]int, len(n.Members))
	kept := n.Members[:0]
	for _, m := range n.Members {
		if i, repeated := position[m.Key]; repeated {
			im.note(path+tree.Step(m.Key), "the key is repeated", "kept the last value")
			kept[i] = m
			continue
		}
		position[m.Key] = len(kept)
		kept = append(kept, m)
	}
	n.Members = kept
	eachContainer(n, path, im.dropRepeats)
}

// eachContainer calls visit for the objects and arrays directly inside n.
func eachContainer(n *tree.Node, path string, visit func(n *tree.Node, path string)) {
	for i, item := range n.Items {
		if item.Is(tree.Object) || item.Is(tree.Array) {
			visit(item, fmt.Sprintf("%s/%d", path, i))
		}
	}
	for _, m := range n.Members {
		if m.Value.Is(tree.Object) || m.Value.Is(tree.Array) {
			visit(m.Value, path+tree.Step(m.Key))
		}
	}
}
