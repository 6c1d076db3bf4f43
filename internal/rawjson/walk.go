package rawjson

import (
	"iter"
	"math/bits"
	"strconv"
	"strings"
)

// IsObject reports whether a value without leading white space is an object.
func IsObject(raw Value) bool { return strings.HasPrefix(string(raw), "{") }

// IsArray reports whether a value without leading white space is an array.
func IsArray(raw Value) bool { return strings.HasPrefix(string(raw), "[") }

// IsString reports whether a value without leading white space is a string.
func IsString(raw Value) bool { return strings.HasPrefix(string(raw), `"`) }

// IsNull reports whether a value is null or absent.
func IsNull(raw Value) bool { return raw == "" || raw == "null" }

// Members yields an object's keys, unquoted, with their raw values. It yields
// nothing for any other value.
func Members(obj Value) iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		for i := open(obj, '{'); i < len(obj) && obj[i] == '"'; {
			key, start := readKey(obj, i)
			end := skipValue(obj, start)
			if !yield(key, obj[start:end]) {
				return
			}
			i = skipComma(obj, end)
		}
	}
}

// Elements yields an array's raw values. It yields nothing for any other value.
func Elements(arr Value) iter.Seq[Value] {
	// Returning [Values] itself would put the body of each loop on the heap.
	return func(yield func(Value) bool) { eachValue(arr[open(arr, '['):], yield) }
}

// AppendElements appends an array's raw values to list.
func AppendElements(list []Value, arr Value) []Value {
	s := Scan(arr)
	return s.Append(list)
}

// Values is [Elements] for an array without its opening bracket, or without both.
func Values(list Value) iter.Seq[Value] {
	return func(yield func(Value) bool) { eachValue(list, yield) }
}

func eachValue(list Value, yield func(Value) bool) {
	for i := 0; i < len(list) && list[i] != ']'; {
		end := skipValue(list, i)
		if !yield(list[i:end]) {
			return
		}
		i = skipComma(list, end)
	}
}

// Get returns the raw value at a path of keys, or "" if there is none. Of
// repeated keys it takes the first.
func Get(raw Value, path ...string) Value {
	for _, key := range path {
		_, start, end := find(raw, key)
		raw = raw[start:end]
	}
	return raw
}

// From returns obj from the start of key's value on, or "" if it has no such key.
// Unlike [Get], it does not have to read a long value to its end.
func From(obj Value, key string) Value {
	for at := open(obj, '{'); at < len(obj) && obj[at] == '"'; {
		k, start := readKey(obj, at)
		if k == key {
			return obj[start:]
		}
		at = skipComma(obj, skipValue(obj, start))
	}
	return ""
}

// String returns the text at a path of keys, or "" if no string is there.
func String(raw Value, path ...string) string { return Unquote(Get(raw, path...)) }

// Int returns the integer at a path of keys, or 0 if none is there.
func Int(raw Value, path ...string) int {
	raw = Get(raw, path...)
	if IsNull(raw) {
		return 0
	}
	n, _ := strconv.Atoi(string(raw))
	return n
}

// Set returns a canonical object with key set to a raw value, in place if the
// key is present and last if not.
func Set(obj Value, key string, value Value) Value {
	if _, start, end := find(obj, key); end > 0 {
		return obj[:start] + value + obj[end:]
	}
	if obj == "{}" {
		return "{" + Quote(key) + ":" + value + "}"
	}
	return obj[:len(obj)-1] + "," + Quote(key) + ":" + value + "}"
}

// Delete returns a canonical object without key.
func Delete(obj Value, key string) Value {
	at, _, end := find(obj, key)
	switch {
	case end == 0:
		return obj
	case obj[end] == ',':
		end++
	case obj[at-1] == ',':
		at--
	}
	return Delete(obj[:at]+obj[end:], key)
}

// Number returns an integer as JSON.
func Number(n int) Value { return Value(strconv.Itoa(n)) }

// Array joins raw values into an array.
func Array(values []Value) Value { return Join("[", values, "]") }

// Join puts commas between raw values and encloses them, in one allocation.
func Join(before Value, values []Value, after Value) Value {
	if len(values) == 1 {
		return before + values[0] + after // which copies nothing if both are empty
	}
	size := len(before) + len(values) + len(after)
	for _, v := range values {
		size += len(v)
	}
	var b strings.Builder
	b.Grow(size)
	b.WriteString(string(before))
	for i, v := range values {
		if i > 0 {
			b.WriteByte(',')
		}
		b.WriteString(string(v))
	}
	b.WriteString(string(after))
	return Value(b.String())
}

// find locates a member: where its key begins, and its value's bounds. All are
// zero if it is absent.
func find(obj Value, key string) (at, start, end int) {
	for at = open(obj, '{'); at < len(obj) && obj[at] == '"'; at = skipComma(obj, end) {
		var k string
		k, start = readKey(obj, at)
		end = skipValue(obj, start)
		if k == key {
			return at, start, end
		}
	}
	return 0, 0, 0
}

// open returns where a container's first item is, or len(s) if s is another kind.
func open(s Value, opener byte) int {
	if i := skipSpace(s, 0); i < len(s) && s[i] == opener {
		return skipSpace(s, i+1)
	}
	return len(s)
}

func readKey(s Value, i int) (key string, valueStart int) {
	if end := shortEnd(s, i+1); end > 0 && end+1 < len(s) && s[end] == ':' && s[end+1] > ' ' {
		return string(s[i+1 : end-1]), end + 1
	}
	end := skipString(s, i)
	return Unquote(s[i:end]), skipSpace(s, skipSpace(s, end)+1)
}

func skipComma(s Value, i int) int {
	i = skipSpace(s, i)
	if i < len(s) && s[i] == ',' {
		return skipSpace(s, i+1)
	}
	return i
}

// shortEnd returns where a string ends whose text starts at s[i], if it is short and has no
// escape, as keys and ids are. Otherwise it returns 0. It tests eight bytes at once.
func shortEnd(s Value, i int) int {
	for limit := min(i+32, len(s)-7); i < limit; i += 8 {
		w := word(s, i)
		quotes, slashes := w^ones*'"', w^ones*'\\'
		if found := ((quotes-ones)&^quotes | (slashes-ones)&^slashes) & highs; found != 0 {
			if i += bits.TrailingZeros64(found) / 8; s[i] == '"' {
				return i + 1
			}
			break
		}
	}
	return 0
}

func skipString(s Value, i int) int {
	if end := shortEnd(s, i+1); end > 0 {
		return end
	}
	for i++; ; i++ {
		n := strings.IndexByte(string(s[i:]), '"')
		if n < 0 {
			return len(s)
		}
		i += n
		slashes := 0
		for s[i-1-slashes] == '\\' {
			slashes++
		}
		if slashes%2 == 0 {
			return i + 1
		}
	}
}

func skipValue(s Value, i int) int {
	for depth := 0; i < len(s); i++ {
		switch s[i] {
		case '"':
			i = skipString(s, i) - 1
			if depth == 0 {
				return i + 1
			}
		case '{', '[':
			depth++
		case '}', ']':
			if depth == 0 {
				return i
			}
			depth--
			if depth == 0 {
				return i + 1
			}
		case ',', ' ', '\n', '\t', '\r':
			if depth == 0 {
				return i
			}
		}
	}
	return len(s)
}
