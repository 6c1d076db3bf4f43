CREATE TABLE products (id INTEGER PRIMARY KEY, name TEXT, price INTEGER);
CREATE TABLE orders (id INTEGER PRIMARY KEY, product INTEGER REFERENCES products, quantity INTEGER, status TEXT);

INSERT INTO products VALUES (1, 'kettle', 40), (2, 'teapot', 25), (3, 'mug', 8);
INSERT INTO orders VALUES
  (1, 1, 2, 'paid'), (2, 2, 3, 'paid'), (3, 3, 6, 'paid'), (4, 1, 5, 'cancelled'), (5, 2, 1, 'paid');
