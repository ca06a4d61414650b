// Output is dropped, but what it would print is read.
#include <iostream>

#if CASE_printed_string // use after free
int main() { auto *text = new std::string("a"); std::cout << *text; delete text; std::cout << *text; }

#elif CASE_printed_view // access out of bounds
int main() { std::cout.write("ab", 2) << std::string("a") << std::string_view("a", 3); }

#elif CASE_printed_well // verified
int main() { std::cout.write("ab", 2) << std::string(40, 65) << std::string_view("abc") << "d" << 1 << std::endl; }
#endif
