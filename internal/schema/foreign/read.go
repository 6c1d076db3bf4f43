package foreign

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/charset"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// read parses a schema as it may come from a file or a careless server.
func (im *importer) read(data []byte) (*tree.Node, error) {
	text, encoding, err := charset.ReadUnicode(data)
	if err != nil {
		return nil, fmt.Errorf("the schema is %w", err)
	}
	if !encoding.Plain() {
		im.note(nil, "the schema is "+encoding.String(), "converted to plain UTF-8")
	}
	root := tree.NewNull()
	if strings.TrimSpace(text) != "" {
		if root, err = tree.Parse([]byte(text)); err != nil {
			return nil, fmt.Errorf("the schema is not JSON: %w", err)
		}
	}
	if inner, err := tree.Parse([]byte(root.Str())); err == nil && inner.Is(tree.Object) {
		im.note(nil, "the schema is JSON inside a string", "unwrapped")
		root = inner
	}
	switch {
	case root.Is(tree.Null), root.IsBool(true), root.Is(tree.Array) && len(root.Items) == 0:
		return tree.NewObject(), nil
	case !root.Is(tree.Object):
		return nil, fmt.Errorf("the schema must be a JSON object, got %s", brief(root))
	}
	im.dropRepeats(root, nil)
	return root, nil
}

// dropRepeats keeps the last value of a repeated key, as most JSON readers do.
func (im *importer) dropRepeats(n *tree.Node, path *tree.Path) {
	position := make(map[string]int, len(n.Members))
	kept := n.Members[:0]
	for _, m := range n.Members {
		if i, repeated := position[m.Key]; repeated {
			im.note(path.To(tree.Step(m.Key)), "the key is repeated", "kept the last value")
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
func eachContainer(n *tree.Node, path *tree.Path, visit func(n *tree.Node, path *tree.Path)) {
	for i, item := range n.Items {
		if item.Is(tree.Object) || item.Is(tree.Array) {
			visit(item, path.To("/"+strconv.Itoa(i)))
		}
	}
	for _, m := range n.Members {
		if m.Value.Is(tree.Object) || m.Value.Is(tree.Array) {
			visit(m.Value, path.To(tree.Step(m.Key)))
		}
	}
}
