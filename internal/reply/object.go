package reply

import (
	"github.com/tooluse/tooluse/internal/rawjson"
)

// An object is a JSON object under construction. A change costs what it adds,
// however large the object has grown.
type object struct {
	members []member
	byKey   map[string]int // only once there are many
}

type member struct {
	key   string
	value rawjson.Value
	more  []byte // text to append to value
}

func (o *object) find(key string) *member {
	if o.byKey != nil {
		if i, ok := o.byKey[key]; ok {
			return &o.members[i]
		}
		return nil
	}
	for i := range o.members {
		if o.members[i].key == key {
			return &o.members[i]
		}
	}
	return nil
}

func (o *object) member(key string) *member {
	if m := o.find(key); m != nil {
		return m
	}
	o.members = append(o.members, member{key: key})
	if len(o.members) > 16 && o.byKey == nil {
		o.byKey = map[string]int{}
	}
	for i := len(o.byKey); o.byKey != nil && i < len(o.members); i++ {
		o.byKey[o.members[i].key] = i
	}
	return &o.members[len(o.members)-1]
}

func (o *object) set(key string, value rawjson.Value) { *o.member(key) = member{key, value, nil} }

// extend appends text to a string.
func (o *object) extend(key, text string) {
	if text != "" {
		m := o.member(key)
		m.more = append(m.more, text...)
	}
}

// update sets the members of from. A null does not replace a value.
func (o *object) update(from rawjson.Value) {
	if o.members == nil {
		o.members = make([]member, 0, 8)
	}
	for key, value := range rawjson.Members(from) {
		if m := o.member(key); m.value == "" || !rawjson.IsNull(value) {
			m.value = value
		}
	}
}

// size is about the length of the object's JSON.
func (o *object) size() int {
	size := len("{}")
	for _, m := range o.members {
		size += len(`"":"",`) + len(m.key) + len(m.value) + len(m.more)
	}
	return size
}

func (o *object) appendTo(dst []byte) []byte {
	dst = append(dst, '{')
	for i, m := range o.members {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(rawjson.AppendString(dst, m.key), ':')
		if m.more == nil {
			dst = append(dst, m.value...)
		} else {
			dst = rawjson.AppendString(dst, rawjson.Unquote(m.value)+string(m.more))
		}
	}
	return append(dst, '}')
}

func (o *object) json() rawjson.Value { return rawjson.Value(o.appendTo(make([]byte, 0, o.size()))) }
